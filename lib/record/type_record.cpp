#include "record/type_record.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"

namespace weir::record {
namespace {

/// RFC 5610 section 3.10.
bool is_valid_pair(ipfix::Type type, ipfix::Semantics semantics) {
    using ipfix::Semantics;
    const bool counts = semantics != Semantics::flags && semantics != Semantics::identifier;
    return semantics == Semantics::none || ipfix::is_unsigned(type) ||
           type == ipfix::Type::unsigned256 ||
           (ipfix::is_signed(type) && semantics != Semantics::flags) ||
           (ipfix::is_float(type) && counts) ||
           (ipfix::is_list(type) && semantics == Semantics::list);
}

}  // namespace

bool is_type_record(const ipfix::Layout& layout) {
    const ipfix::Field* scope = layout.find(ie::informationElementId);
    return scope != nullptr && scope < layout.fields().data() + layout.scope_count() &&
           layout.find(ie::informationElementDataType) != nullptr;
}

TypeVerdict learn_type(LearnedTypes& types, const ipfix::Layout& layout, const u8* record,
                       const ipfix::Registry& registry) {
    constexpr std::size_t max_types = 4096;
    constexpr std::size_t longest_name = 255;
    const auto value = [&](ipfix::ElementId element) {
        const ipfix::Field* field = layout.find(element);
        return field == nullptr ? Bytes() : layout.value(record, *field);
    };
    const ipfix::ElementId id{
        .enterprise = static_cast<u32>(load_uint(value(ie::privateEnterpriseNumber))),
        .id = static_cast<u16>(load_uint(value(ie::informationElementId)) & 0x7FFF)};
    TypeVerdict verdict{.id = id};
    if (registry.find(id) != nullptr) {
        return verdict;
    }
    const u64 type = load_uint(value(ie::informationElementDataType));
    const u64 semantics = load_uint(value(ie::informationElementSemantics));
    const std::string_view name = as_text(ipfix::unpadded(value(ie::informationElementName)));
    ipfix::Element element{.id = id,
                           .name = std::string(name),
                           .type = static_cast<ipfix::Type>(type),
                           .semantics = static_cast<ipfix::Semantics>(semantics)};
    verdict.is_ignored = type > static_cast<u64>(ipfix::Type::unsigned256) ||
                         semantics > static_cast<u64>(ipfix::Semantics::snmp_gauge) ||
                         !is_valid_pair(element.type, element.semantics) ||
                         name.find('\0') != std::string_view::npos ||
                         (types.size() >= max_types && !types.contains(id));
    if (verdict.is_ignored) {
        return verdict;
    }

    // A name from the wire must not pass for another field's.
    const bool taken = std::ranges::any_of(
        types, [&](auto& other) { return other.first != id && other.second.name == name; });
    if (name.size() > longest_name || taken || registry.find(name) != nullptr ||
        !ipfix::is_identifier(name)) {
        element.name = registry.name_of(id);
        verdict.refused_name = name.substr(0, longest_name);
    }
    const auto [known, is_new] = types.emplace(id, element);
    if (!is_new &&
        (known->second.type != element.type || known->second.semantics != element.semantics)) {
        // In a conflict neither holds (RFC 5610 section 3.9).
        known->second = {.id = id, .name = registry.name_of(id)};
        verdict.is_ignored = true;
    }
    verdict.is_list = ipfix::is_list(known->second.type);
    return verdict;
}

}  // namespace weir::record
