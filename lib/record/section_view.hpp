#pragma once

#include <array>

#include "core/slot_map.hpp"
#include "ipfix/iana.hpp"
#include "record/packet_fields.hpp"
#include "record/record_sorter.hpp"

namespace weir::record {

/// Lets a step see PSAMP packet reports (RFC 5477) as if the addresses, ports and length in their
/// packet section were fields. A step passes on the records as they came, unless it takes their
/// packet away: then it passes on the views.
class SectionView {
public:
    explicit SectionView(ipfix::LayoutPool& layouts) : layouts_(layouts), sorter_(layouts) {}

    struct Kind {
        ipfix::ElementId element;
        net::PacketHeader::Start start;
    };
    /// The sections that can be read. The views show the first of them that a record has.
    static constexpr std::array<Kind, 4> kinds{{
        {.element = ie::dataLinkFrameSection, .start = net::PacketHeader::Start::ethernet},
        {.element = ie::ipHeaderPacketSection, .start = net::PacketHeader::Start::ip},
        {.element = ie::mplsPayloadPacketSection, .start = net::PacketHeader::Start::ip},
        {.element = ie::mplsLabelStackSection, .start = net::PacketHeader::Start::mpls},
    }};

    /// The field whose packet the views show, or null.
    static const ipfix::Field* packet_in(const ipfix::Layout& layout);
    /// Whether an element holds octets of a packet, be they readable or not.
    static bool is_section(ipfix::ElementId element);

    bool applies_to(const ipfix::Layout& layout) { return section_of(layout).field != nullptr; }

    /// Whether the views take `octetDeltaCount` or `packetDeltaCount` from the packet.
    bool supplies(const ipfix::Layout& layout, ipfix::ElementId counter) {
        return applies_to(layout) && !section_of(layout).own.test(counter.id);
    }

    /// Calls `visit(view, indexes)` for each kind of packet in the batch. `indexes` tells where
    /// each record of the view is in the batch. A batch without packets is its own view.
    template <class Visit>
    void for_each_view(const Batch& batch, const Visit& visit) {
        if (applies_to(*batch.layout)) {
            for_each_view_without({}, batch, visit);
        } else {
            visit(batch, batch.all());
        }
    }

    /// The same for a batch with packets, of which some fields are to be left out.
    template <class Visit>
    void for_each_view_without(const PacketElements& withheld, const Batch& batch,
                               const Visit& visit) {
        const Section& section = section_of(*batch.layout);
        const PacketElements unwanted = withheld | section.own;
        batch.for_each_run(batch.all(),
                           [&](const Envelope& envelope, std::size_t at, std::size_t end) {
                               for (; at < end; ++at) {
                                   build_view(section, *batch.layout, batch.record(at), unwanted);
                                   if (section.keeps_order && !sorter_.continues_with(view_)) {
                                       sorter_.drain(visit);
                                   }
                                   sorter_.add(view_, envelope, static_cast<u16>(at));
                               }
                           });
        sorter_.drain(visit);
    }

private:
    struct Section {
        const ipfix::Field* field = nullptr;
        net::PacketHeader::Start start = net::PacketHeader::Start::ip;
        const ipfix::Field* offset = nullptr;
        const ipfix::Field* exported_octets = nullptr;
        const ipfix::Field* frame_type = nullptr;
        const ipfix::Field* frame_size = nullptr;
        PacketElements own;        // that the record has as fields, under any name
        bool keeps_order = false;  // for running totals
    };

    Section find_section(const ipfix::Layout& layout) const;
    const Section& section_of(const ipfix::Layout& layout) {
        return sections_.get(layout.handle(),
                             [&] { return std::make_unique<Section>(find_section(layout)); });
    }
    void build_view(const Section& section, const ipfix::Layout& layout, Bytes record,
                    const PacketElements& unwanted);

    const ipfix::LayoutPool& layouts_;
    SlotMap<Section> sections_;
    RecordBuilder view_;
    RecordSorter sorter_;
};

}  // namespace weir::record
