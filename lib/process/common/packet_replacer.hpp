#pragma once

#include "process/step.hpp"
#include "record/section_view.hpp"

namespace weir::process {

/// For a step that needs a packet report's header as fields of the records that it passes on.
class PacketReplacer {
public:
    /// How the step treats the records of one layout.
    struct Need {
        record::PacketElements fields;  // none if it takes the records as they are
        bool drops_packet = false;
    };

    explicit PacketReplacer(const StageContext& context)
        : sections_(context.layouts),
          unread_(context.counters.loss(
              "unread_packets",
              "Packet reports whose packet the step removed although it could not read it, so "
              "that they count no traffic")) {}

    template <class Visit>
    void for_each_batch(const Need& need, const record::Batch& batch, const Visit& visit) {
        if (need.fields.none()) [[likely]] {
            visit(batch);
            return;
        }
        const bool is_counted_by_packet = need.drops_packet &&
                                          sections_.supplies(*batch.layout, ie::packetDeltaCount) &&
                                          sections_.supplies(*batch.layout, ie::octetDeltaCount);
        sections_.for_each_view_without(
            ~need.fields, batch, [&](const record::Batch& view, auto /*indexes*/) {
                if (is_counted_by_packet && view.layout->find(ie::packetDeltaCount) == nullptr) {
                    unread_ += view.count;
                }
                visit(view);
            });
    }

private:
    record::SectionView sections_;
    Counter& unread_;
};

}  // namespace weir::process
