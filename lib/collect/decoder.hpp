#pragma once

#include <span>
#include <vector>

#include "collect/convert/netflow.hpp"
#include "collect/input_counters.hpp"
#include "collect/message_header.hpp"
#include "ipfix/message_parser.hpp"
#include "record/record_builder.hpp"

namespace weir::collect {

/// Brings a message of any protocol into one form: a list of actions whose records are IPFIX.
class Decoder {
public:
    Decoder(ipfix::LayoutPool& layouts, InputCounters& counters)
        : counters_(counters), parser_(layouts), netflow_(layouts), sflow_layouts_(layouts) {}

    /// False if the message is malformed, which is counted. Nothing has then changed.
    bool decode(const MessageHeader& header, const ipfix::TemplateTable& known,
                const ipfix::MessageParser::Rules& rules);

    /// Why the latest `decode` failed, for people.
    std::string describe_fault() const { return parser_.describe_fault(fault_); }

    /// Valid until the next `decode`, and their records until `recycle`.
    std::span<const ipfix::Action> actions() const { return actions_; }

    /// The layout that records of a received one have as IPFIX.
    ipfix::LayoutPtr converted(Protocol protocol, const ipfix::Layout& received) {
        return protocol == Protocol::netflow9 ? netflow_.for_template(received).layout()
                                              : received.shared_from_this();
    }

    /// No batch needs the converted records any more.
    void recycle() {
        octets_.reset();
        sizes_.reset();
        sflow_layouts_.trim();
    }

private:
    bool parse(const MessageHeader& header, const ipfix::TemplateTable& known,
               const ipfix::MessageParser::Rules& rules);
    bool convert_sflow(const MessageHeader& header);
    void keep_sample();

    InputCounters& counters_;
    ipfix::MessageParser parser_;
    ipfix::Fault fault_ = ipfix::Fault::none;
    std::span<const ipfix::Action> actions_;
    std::vector<ipfix::Action> converted_;
    Arena<u8> octets_;
    Arena<u16> sizes_;
    NetflowConverter netflow_;
    record::RecordBuilder sample_;
    record::LayoutCache sflow_layouts_;
};

}  // namespace weir::collect
