#include "collect/decoder.hpp"

#include "collect/convert/sflow_sample.hpp"
#include "collect/convert/xdr.hpp"

namespace weir::collect {

using ipfix::Action;

bool Decoder::decode(const MessageHeader& header, const ipfix::TemplateTable& known,
                     const ipfix::MessageParser::Rules& rules) {
    if (header.protocol == Protocol::ipfix) [[likely]] {
        return parse(header, known, rules);
    }
    converted_.clear();
    if (header.protocol == Protocol::netflow9) {
        if (!parse(header, known, {.max_templates = rules.max_templates, .netflow = true})) {
            return false;
        }
        for (const Action& received : actions_) {
            if (Action& action = converted_.emplace_back(received);
                action.kind == Action::Kind::records) {
                netflow_.for_template(*action.layout)
                    .apply(action, header, octets_, sizes_, counters_);
            }
        }
    } else if (header.protocol == Protocol::netflow5) {
        Action& action = converted_.emplace_back(
            Action{.kind = Action::Kind::records, .count = header.count, .body = header.body});
        netflow_.for_version5(header).apply(action, header, octets_, sizes_, counters_);
    } else if (!convert_sflow(header)) {
        return false;
    }
    actions_ = converted_;
    return true;
}

bool Decoder::parse(const MessageHeader& header, const ipfix::TemplateTable& known,
                    const ipfix::MessageParser::Rules& rules) {
    const ipfix::Fault fault = parser_.parse(header.body, known, rules);
    actions_ = parser_.actions();
    if (fault == ipfix::Fault::none) [[likely]] {
        return true;
    }
    fault_ = fault;
    ++(fault == ipfix::Fault::set_length ? counters_.malformed_length : counters_.malformed_record);
    return false;
}

/// Each sample has a length of its own, so one that is malformed within spoils no other.
bool Decoder::convert_sflow(const MessageHeader& header) {
    Cursor cursor(header.body);
    u32 unconverted = 0;
    u32 malformed = 0;
    for (u16 left = header.count; left > 0; --left) {
        const u32 format = cursor.read32();
        const Bytes sample = read_xdr_opaque(cursor);
        if (!cursor.ok()) {
            fault_ = ipfix::Fault::set_length;
            ++counters_.malformed_length;
            return false;
        }
        const SampleFate fate = convert_sample(format, sample, header.exported, sample_);
        if (fate == SampleFate::converted) {
            keep_sample();
        } else {
            ++(fate == SampleFate::malformed ? malformed : unconverted);
        }
    }
    counters_.trailing_octets += std::ranges::count(cursor.rest(), 0) == std::ssize(cursor.rest())
                                     ? 0
                                     : cursor.rest().size();
    counters_.malformed_samples += malformed;
    counters_.unconverted_samples += unconverted;
    return true;
}

void Decoder::keep_sample() {
    const std::size_t size = sample_.octets().size();
    u8* const record = octets_.allocate(size);
    std::ranges::copy(sample_.octets(), record);
    u16* const sizes = sizes_.allocate(1);
    *sizes = static_cast<u16>(size);
    converted_.push_back({.kind = Action::Kind::records,
                          .count = 1,
                          .layout = &sflow_layouts_.layout_of(sample_),
                          .body = {record, size},
                          .sizes = sizes});
}

}  // namespace weir::collect
