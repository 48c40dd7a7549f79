#include "record/section_view.hpp"

#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"
#include "record/field_name.hpp"

namespace weir::record {
namespace {

PacketElements elements_of(const ipfix::Layout& layout, const ipfix::Registry& registry) {
    PacketElements elements;
    for (const ipfix::Field& field : layout.fields()) {
        if (field.element.enterprise == 0 && field.element.id < elements.size() &&
            ipfix::is_readable(field.type, field.length)) {
            elements.set(field.element.id);
        }
    }
    // A flow may bring one of its packets along, which must not stand in for what the flow says.
    // Only the size of a single frame gives way to the packet's length.
    const PacketElements sent = elements;
    const auto is_sent = [&](ipfix::ElementId each) { return sent.test(each.id); };
    const bool counts_packets =
        std::ranges::any_of(FieldName::parse("packets", registry).elements, is_sent);
    for (const std::string_view name :
         {"src", "dst", "sport", "dport", "proto", "bytes", "packets"}) {
        std::vector<ipfix::ElementId> forms = FieldName::parse(name, registry).elements;
        if (!counts_packets) {
            std::erase(forms, ie::layer2OctetDeltaCount);
        }
        if (std::ranges::any_of(forms, is_sent)) {
            std::ranges::for_each(forms, [&](ipfix::ElementId each) { elements.set(each.id); });
        }
    }
    return elements;
}

const SectionView::Kind* kind_in(const ipfix::Layout& layout) {
    const auto* const found = std::ranges::find_if(
        SectionView::kinds, [&](const auto& kind) { return layout.find(kind.element) != nullptr; });
    return found == SectionView::kinds.end() || layout.is_options() ? nullptr : found;
}

}  // namespace

const ipfix::Field* SectionView::packet_in(const ipfix::Layout& layout) {
    const Kind* const kind = kind_in(layout);
    return kind == nullptr ? nullptr : layout.find(kind->element);
}

bool SectionView::is_section(ipfix::ElementId element) {
    return element == ie::ipPayloadPacketSection ||
           std::ranges::count(kinds, element, &Kind::element) != 0;
}

SectionView::Section SectionView::find_section(const ipfix::Layout& layout) const {
    const Kind* const kind = kind_in(layout);
    if (kind == nullptr) {
        return {};
    }
    const bool is_frame = kind->start == net::PacketHeader::Start::ethernet;
    const PacketElements own = elements_of(layout, layouts_.registry());
    const auto may_repeat = [](const ipfix::Field& field) {
        return field.semantics == ipfix::Semantics::total_counter ||
               field.element == ie::firewallEvent;
    };
    return {.field = layout.find(kind->element),
            .start = kind->start,
            .offset = layout.find(ie::sectionOffset),
            .exported_octets = layout.find(ie::sectionExportedOctets),
            .frame_type = is_frame ? layout.find(ie::dataLinkFrameType) : nullptr,
            .frame_size = is_frame ? layout.find(ie::dataLinkFrameSize) : nullptr,
            .own = own,
            .keeps_order = own.test(ie::octetDeltaCount.id) &&
                           std::ranges::any_of(layout.fields(), may_repeat)};
}

/// The record's own fields win over what the section says.
void SectionView::build_view(const Section& section, const ipfix::Layout& layout, Bytes record,
                             const PacketElements& unwanted) {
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
        const Bytes octets = layout.value(record.data(), *section.field);
        const u64 exported = std::min<u64>(number(section.exported_octets, ~u64{0}), octets.size());
        add_packet_fields(view_,
                          net::PacketHeader::parse(section.start, octets.first(exported),
                                                   static_cast<u32>(number(section.frame_size, 0))),
                          unwanted);
    }
}

}  // namespace weir::record
