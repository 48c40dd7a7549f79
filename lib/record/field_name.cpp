#include "record/field_name.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/error.hpp"
#include "core/text.hpp"
#include "ipfix/iana.hpp"

namespace weir::record {
namespace {

struct ShortName {
    std::string_view name;
    std::vector<ipfix::ElementId> elements;
    std::vector<ipfix::ElementId> reverse;
};

const std::vector<ShortName>& short_names() {
    static const std::vector bytes{ie::octetDeltaCount,       ie::octetTotalCount,
                                   ie::initiatorOctets,       ie::postOctetDeltaCount,
                                   ie::layer2OctetDeltaCount, ie::postOctetTotalCount,
                                   ie::layer2OctetTotalCount};
    static const std::vector packets{ie::packetDeltaCount,      ie::packetTotalCount,
                                     ie::initiatorPackets,      ie::postPacketDeltaCount,
                                     ie::layer2FrameDeltaCount, ie::postPacketTotalCount,
                                     ie::layer2FrameTotalCount};
    static const std::vector<ShortName> names{
        {"src", {ie::sourceIPv4Address, ie::sourceIPv6Address}},
        {"dst", {ie::destinationIPv4Address, ie::destinationIPv6Address}},
        {"sport", {ie::sourceTransportPort, ie::tcpSourcePort, ie::udpSourcePort}},
        {"dport", {ie::destinationTransportPort, ie::tcpDestinationPort, ie::udpDestinationPort}},
        {"proto", {ie::protocolIdentifier, ie::nextHeaderIPv6}},
        {"bytes", bytes},
        {"packets", packets},
        {"total_bytes",
         bytes,
         {reverse_of(ie::octetDeltaCount), reverse_of(ie::octetTotalCount), ie::responderOctets,
          reverse_of(ie::postOctetDeltaCount), reverse_of(ie::layer2OctetDeltaCount)}},
        {"total_packets",
         packets,
         {reverse_of(ie::packetDeltaCount), reverse_of(ie::packetTotalCount), ie::responderPackets,
          reverse_of(ie::postPacketDeltaCount), reverse_of(ie::layer2FrameDeltaCount)}},
        {"exporter", {ie::originalExporterIPv4Address, ie::originalExporterIPv6Address}},
    };
    return names;
}

struct EitherEnd {
    std::string_view name;
    std::string_view source;
    std::string_view destination;
};

/// These give way to an operator's elements too.
const EitherEnd* find_either_end(std::string_view text, const ipfix::Registry& registry) {
    static constexpr std::array<EitherEnd, 2> names{
        {{"host", "src", "dst"}, {"port", "sport", "dport"}}};
    const auto* found = std::ranges::find(names, text, &EitherEnd::name);
    return found == names.end() || registry.find(text) != nullptr ? nullptr : found;
}

ipfix::ElementId parse_numbered(std::string_view text) {
    const std::vector<std::string_view> parts = split(text, '/');
    const std::optional<u64> enterprise = parse_unsigned(parts.front());
    const std::optional<u64> id = parse_unsigned(parts.back());
    if (parts.size() != 2 || !enterprise || !id || *enterprise > largest_uint(4) ||
        *id >= ipfix::enterprise_bit) {
        throw BadValue(quote(text) +
                       " is not PEN/id: an enterprise number, a slash and an id up to 32767");
    }
    return {.enterprise = static_cast<u32>(*enterprise), .id = static_cast<u16>(*id)};
}

/// The two-way names give way to an operator's elements, which may have had them first.
const ShortName* find_short(std::string_view text, const ipfix::Registry& registry) {
    const auto found = std::ranges::find(short_names(), text, &ShortName::name);
    return found == short_names().end() ||
                   (!found->reverse.empty() && registry.find(text) != nullptr)
               ? nullptr
               : &*found;
}

const ipfix::Field* find_first(std::span<const ipfix::ElementId> elements,
                               const ipfix::Layout& layout) {
    for (const ipfix::ElementId element : elements) {
        if (const ipfix::Field* field = layout.find(element)) {
            return field;
        }
    }
    return nullptr;
}

std::vector<ipfix::ElementId> elements_named(std::string_view text,
                                             const ipfix::Registry& registry) {
    if (const ShortName* found = find_short(text, registry)) {
        return found->elements;
    }
    if (const ipfix::Element* element = registry.find(text)) {
        return {element->id};
    }
    // After the registry, as an operator's element may have this name.
    if (text == "domain") {
        return {ie::originalObservationDomainId};
    }
    if (!text.empty() && text[0] >= '0' && text[0] <= '9') {
        return {parse_numbered(text)};
    }
    if (const EitherEnd* either = find_either_end(text, registry)) {
        throw BadValue(fmt::format("'{}' stands for either end of a flow; here, name '{}' or '{}'",
                                   text, either->source, either->destination));
    }
    std::vector<std::string_view> known = registry.names();
    for (const ShortName& each : short_names()) {
        known.push_back(each.name);
    }
    throw BadValue("unknown field " + quote(text) + suggestion(text, known));
}

}  // namespace

FieldName FieldName::parse(std::string_view text, const ipfix::Registry& registry) {
    FieldName name{.text = std::string(text),
                   .elements = elements_named(text, registry),
                   .is_exporter = text == "exporter",
                   .is_domain = text == "domain" && registry.find(text) == nullptr};
    if (const ShortName* found = find_short(text, registry)) {
        name.reverse = found->reverse;
    }
    if (const ipfix::Element* element = registry.find(name.elements.front())) {
        name.type = element->type;
        name.semantics = element->semantics;
        name.measures_traffic = element->measures_traffic;
    } else {
        name.known = false;
    }
    return name;
}

FieldName FieldName::parse_either_end(std::string_view text, const ipfix::Registry& registry) {
    const EitherEnd* either = find_either_end(text, registry);
    FieldName name = parse(either == nullptr ? text : either->source, registry);
    if (either != nullptr) {
        name.text = text;
        name.other_end = elements_named(either->destination, registry);
    }
    return name;
}

std::array<FieldName, 2> FieldName::ends() const {
    std::array both{*this, *this};
    both[1].elements = other_end;
    both[0].other_end = both[1].other_end = {};
    return both;
}

FieldName FieldName::domain(const ipfix::Registry& registry) {
    FieldName name = parse(registry.name_of(ie::originalObservationDomainId), registry);
    name.text = "domain";
    name.is_domain = true;
    return name;
}

std::vector<FieldName> FieldName::parse_all(std::span<const Setting> items,
                                            const ipfix::Registry& registry) {
    std::vector<FieldName> names;
    for (const Setting& item : items) {
        names.push_back(
            item.parse([&](std::string_view text) { return parse(trim(text), registry); }));
    }
    return names;
}

const ipfix::Field* FieldName::find_in(const ipfix::Layout& layout) const {
    const ipfix::Field* const forward = find_first(elements, layout);
    return forward != nullptr ? forward : find_first(reverse, layout);
}

const ipfix::Field* FieldName::find_reverse_in(const ipfix::Layout& layout) const {
    return find_first(reverse, layout);
}

}  // namespace weir::record
