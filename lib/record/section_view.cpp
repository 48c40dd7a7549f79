#include "record/section_view.hpp"

#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"

namespace weir::record {
namespace {

PacketElements elements_of(const ipfix::Layout& layout) {
    PacketElements elements;
    for (const ipfix::Field& field : layout.fields()) {
        if (field.element.enterprise == 0 && field.element.id < elements.size() &&
            ipfix::is_readable(field.type, field.length)) {
            elements.set(field.element.id);
        }
    }
    // A flow may bring one of its packets along, which must not stand in for its counters.
    const auto stands_in = [&](ipfix::ElementId delta, std::array<ipfix::ElementId, 4> others) {
        for (const ipfix::ElementId other : others) {
            elements[delta.id] = elements[delta.id] || elements[other.id];
        }
    };
    stands_in(ie::octetDeltaCount, {ie::octetTotalCount, ie::initiatorOctets,
                                    ie::postOctetDeltaCount, ie::postOctetTotalCount});
    stands_in(ie::packetDeltaCount, {ie::packetTotalCount, ie::initiatorPackets,
                                     ie::postPacketDeltaCount, ie::postPacketTotalCount});
    return elements;
}

using enum net::PacketHeader::Start;
constexpr std::array<std::pair<ipfix::ElementId, net::PacketHeader::Start>, 4> readable_sections{{
    {ie::dataLinkFrameSection, ethernet},
    {ie::ipHeaderPacketSection, ip},
    {ie::mplsPayloadPacketSection, ip},
    {ie::mplsLabelStackSection, mpls},
}};

}  // namespace

SectionView::Packet SectionView::packet_in(const ipfix::Layout& layout) {
    for (const auto& [element, start] : readable_sections) {
        if (const ipfix::Field* field = layout.find(element);
            field != nullptr && !layout.is_options()) {
            return {.field = field, .start = start};
        }
    }
    return {};
}

bool SectionView::is_section(ipfix::ElementId element) {
    return element == ie::ipPayloadPacketSection ||
           std::ranges::any_of(readable_sections,
                               [&](const auto& each) { return each.first == element; });
}

SectionView::Section SectionView::find_section(const ipfix::Layout& layout) {
    const Packet packet = packet_in(layout);
    if (packet.field == nullptr) {
        return {};
    }
    const bool is_frame = packet.start == ethernet;
    return {.packet = packet,
            .offset = layout.find(ie::sectionOffset),
            .exported_octets = layout.find(ie::sectionExportedOctets),
            .frame_type = is_frame ? layout.find(ie::dataLinkFrameType) : nullptr,
            .frame_size = is_frame ? layout.find(ie::dataLinkFrameSize) : nullptr,
            .own = elements_of(layout)};
}

void SectionView::sort(const Batch& batch) {
    const Section& section = section_of(*batch.layout);
    batch.for_each_run(batch.all(), [&](const Envelope& envelope, std::size_t at, std::size_t end) {
        for (; at < end; ++at) {
            build_view(section, *batch.layout, batch.record(at));
            sorter_.add(view_, envelope, static_cast<u16>(at));
        }
    });
}

/// The record's own fields win over what the section says.
void SectionView::build_view(const Section& section, const ipfix::Layout& layout, Bytes record) {
    constexpr u64 ethernet_frame = 1;
    constexpr std::size_t room_for_fields = 256;
    const auto number = [&](const ipfix::Field* field, u64 otherwise) {
        return field == nullptr ? otherwise : load_uint(layout.value(record.data(), *field));
    };
    view_.clear();
    ipfix::for_each_field(layout, record.data(), [&](const ipfix::Field& field, Bytes value) {
        if (ipfix::is_readable(field.type, field.length)) {
            view_.add_field(field, value);
        }
    });
    if (number(section.offset, 0) == 0 && number(section.frame_type, 0) <= ethernet_frame &&
        record.size() + room_for_fields <= ipfix::largest_record) {
        const Bytes octets = layout.value(record.data(), *section.packet.field);
        const u64 exported = std::min<u64>(number(section.exported_octets, ~u64{0}), octets.size());
        add_packet_fields(view_,
                          net::PacketHeader::parse(section.packet.start, octets.first(exported),
                                                   static_cast<u32>(number(section.frame_size, 0))),
                          section.own);
    }
}

}  // namespace weir::record
