// NetFlow v5 and v9 (RFC 3954) to IPFIX.
#pragma once

#include <vector>

#include "collect/convert/arena.hpp"
#include "collect/input_counters.hpp"
#include "collect/message_header.hpp"
#include "ipfix/message_parser.hpp"

namespace weir::collect {

inline constexpr std::size_t netflow5_record_size = 48;

/// Turns records of one NetFlow layout into IPFIX: a few copies, and uptimes made absolute. Each
/// operation runs over all records of a set in turn.
class Conversion {
public:
    /// For a v9 template.
    Conversion(const ipfix::Layout& received, ipfix::LayoutPool& layouts);
    /// For v5, whose header may state a sampling rate.
    Conversion(bool sampled, ipfix::LayoutPool& layouts);

    const ipfix::LayoutPtr& layout() const { return layout_; }

    /// Replaces the action's records with converted ones.
    void apply(ipfix::Action& action, const MessageHeader& header, Arena<u8>& octets,
               Arena<u16>& sizes, InputCounters& counters) const;

private:
    struct Operation {
        enum class Kind : u8 { copy, copy_variable, skip, resize, time, domain, sampling };
        Kind kind;
        u16 length;  // of what it reads
        u16 resized = 0;
    };

    void add(Operation::Kind kind, u16 length);
    void add_field(const ipfix::Field& field, bool is_scope, const ipfix::Layout& received,
                   const ipfix::Registry& registry);
    void add_time(ipfix::ElementId absolute, u16 length);
    void run(std::span<const u8*> from, u8** to, const MessageHeader& header,
             InputCounters& counters) const;

    std::vector<Operation> operations_;
    std::vector<ipfix::FieldSpec> fields_;
    ipfix::LayoutPtr layout_;
    std::size_t received_size_;             // of the shortest record
    std::array<bool, 2> has_met_uptime_{};  // of the end, and of the start
};

/// The conversions of one input on one worker.
class NetflowConverter {
public:
    explicit NetflowConverter(ipfix::LayoutPool& layouts) : layouts_(layouts) {}

    const Conversion& for_template(const ipfix::Layout& received) {
        return conversions_.get(received.handle(),
                                [&] { return std::make_unique<Conversion>(received, layouts_); });
    }

    const Conversion& for_version5(const MessageHeader& header);

private:
    ipfix::LayoutPool& layouts_;
    SlotMap<Conversion> conversions_;
    std::array<std::optional<Conversion>, 2> version5_;
};

}  // namespace weir::collect
