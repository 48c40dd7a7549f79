#pragma once

#include <mutex>

#include "core/time.hpp"
#include "export/context/domain_context.hpp"
#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"
#include "ipfix/message_parser.hpp"

namespace weir::exporting {

/// The traffic in the flow records that an output has dropped, on all workers together.
class LossLedger : Pinned {
public:
    struct Totals {
        u64 flows = 0;
        u64 packets = 0;
        u64 octets = 0;
        Millis first = 0;
        Millis last = 0;

        void add(const ipfix::Layout& layout, const u8* record) {
            const auto number = [&](ipfix::ElementId element) {
                const ipfix::Field* field = layout.find(element);
                return field == nullptr ? 0 : load_uint(layout.value(record, *field));
            };
            if (!layout.is_options()) {
                ++flows;
                packets += number(ie::packetDeltaCount);
                octets += number(ie::octetDeltaCount);
            }
        }

        void add(Bytes message, const DomainContext& context) {
            ipfix::for_each_set(message, [&](u16 id, Bytes records) {
                if (const ipfix::Layout* layout = context.layout_of(id)) {
                    ipfix::for_each_record(*layout, records,
                                           [&](const u8* record) { add(*layout, record); });
                }
            });
        }
    };

    void enter(const Totals& lost, Millis now) {
        const std::scoped_lock lock(mutex_);
        if (lost.flows != 0) {
            totals_ = {.flows = totals_.flows + lost.flows,
                       .packets = totals_.packets + lost.packets,
                       .octets = totals_.octets + lost.octets,
                       .first = totals_.flows == 0 ? now : totals_.first,
                       .last = now};
        }
    }

    Totals totals() const {
        const std::scoped_lock lock(mutex_);
        return totals_;
    }

private:
    mutable std::mutex mutex_;
    Totals totals_;
};

}  // namespace weir::exporting
