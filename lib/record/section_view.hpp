#pragma once

#include <optional>

#include "core/slot_map.hpp"
#include "record/packet_fields.hpp"
#include "record/record_sorter.hpp"

namespace weir::record {

/// Lets a step see PSAMP packet reports (RFC 5477) as if the addresses, ports and length in their
/// packet section were fields. A step passes on the records as they came, unless it takes their
/// packet away: then it passes on the views.
class SectionView {
public:
    explicit SectionView(ipfix::LayoutPool& layouts) : sorter_(layouts) {}

    struct Packet {
        const ipfix::Field* field = nullptr;  // null if the records have none that can be read
        net::PacketHeader::Start start = net::PacketHeader::Start::ip;
    };

    static Packet packet_in(const ipfix::Layout& layout);
    /// Whether an element holds octets of a packet, be they readable or not.
    static bool is_section(ipfix::ElementId element);

    bool applies_to(const ipfix::Layout& layout) {
        return section_of(layout).packet.field != nullptr;
    }

    /// Whether the views take `octetDeltaCount` or `packetDeltaCount` from the packet.
    bool supplies(const ipfix::Layout& layout, ipfix::ElementId counter) {
        return applies_to(layout) && !section_of(layout).own.test(counter.id);
    }

    /// Calls `visit(view, indexes)` for each kind of packet in the batch. `indexes` tells where
    /// each record of the view is in the batch. A batch without packets is its own view.
    template <class Visit>
    void for_each_view(const Batch& batch, const Visit& visit) {
        if (applies_to(*batch.layout)) {
            sort(batch);
            sorter_.drain(visit);
        } else {
            visit(batch, batch.all());
        }
    }

private:
    struct Section {
        Packet packet;
        const ipfix::Field* offset = nullptr;
        const ipfix::Field* exported_octets = nullptr;
        const ipfix::Field* frame_type = nullptr;
        const ipfix::Field* frame_size = nullptr;
        PacketElements own;  // that the record has as fields
    };

    static Section find_section(const ipfix::Layout& layout);
    const Section& section_of(const ipfix::Layout& layout) {
        return sections_.get(layout.handle(),
                             [&] { return std::make_unique<Section>(find_section(layout)); });
    }
    void sort(const Batch& batch);
    void build_view(const Section& section, const ipfix::Layout& layout, Bytes record);

    SlotMap<Section> sections_;
    RecordBuilder view_;
    RecordSorter sorter_;
};

}  // namespace weir::record
