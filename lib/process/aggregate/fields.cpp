#include "process/aggregate/fields.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "process/common/syntax.hpp"
#include "record/value.hpp"

namespace weir::process::aggregate {
namespace {

using ipfix::Semantics;
using ipfix::Type;
using record::FieldName;

constexpr std::array<std::string_view, 7> function_names{"sum",   "min",  "max",     "flags",
                                                         "first", "mean", "distinct"};

u8 parse_prefix_length(std::string_view text, u64 most) {
    const std::optional<u64> length = parse_unsigned(trim(text));
    if (!length || *length > most) {
        throw BadValue(fmt::format("the prefix length {} must be from 0 to {}", quote(text), most));
    }
    return static_cast<u8>(*length);
}

/// What an element's own meaning asks for. IANA marks counters and flags, but only the names tell
/// minima and maxima.
Function natural_function(const FieldName& field, const ipfix::Registry& registry) {
    const ipfix::ElementId forward{.id = field.elements.front().id};
    const std::string name = field.known ? registry.name_of(forward) : "";
    const auto is_extreme = [&](std::string_view prefix, std::string_view edge,
                                std::string_view infix) {
        const bool time = ipfix::is_time(field.type);
        return (time && name.starts_with(edge)) || name.find(infix) != std::string::npos ||
               (name.starts_with(prefix) && field.semantics != Semantics::identifier);
    };
    if (is_extreme("min", "flowStart", "DelayMin")) {
        return Function::min;
    }
    if (is_extreme("max", "flowEnd", "DelayMax")) {
        return Function::max;
    }
    if (!ipfix::is_unsigned(field.type) || forward == ie::pathDelayMeanDeltaMicroseconds) {
        return Function::first;
    }
    if (field.semantics == Semantics::delta_counter ||
        field.semantics == Semantics::total_counter || name.ends_with("SumOfSquares")) {
        return Function::sum;
    }
    return field.semantics == Semantics::flags ? Function::flags : Function::first;
}

FlowCount flow_count_of(ipfix::ElementId element) {
    return element == ie::deltaFlowCount           ? FlowCount::conservative
           : element == ie::originalFlowsPresent   ? FlowCount::present
           : element == ie::originalFlowsInitiated ? FlowCount::initiated
           : element == ie::originalFlowsCompleted ? FlowCount::completed
                                                   : FlowCount::none;
}

Key parse_binned(std::string_view text, const Call& call, const ipfix::Registry& registry,
                 NameParser parse_name) {
    const std::vector<std::string_view> parts = split(call.argument, ',');
    if (call.function != "bin" || parts.size() < 2) {
        throw BadValue(quote(text) + " must be bin(FIELD, WIDTH) or bin(FIELD, EDGE, EDGE, ...)");
    }
    Key key{.text = std::string(text), .field = parse_name(trim(parts.front()), registry)};
    key.field.type = key.field.known ? key.field.type : Type::unsigned64;
    if (!ipfix::is_unsigned(key.field.type)) {
        throw BadValue(quote(key.field.text) + " is not an unsigned number, so it has no bins");
    }
    key.bins.emplace(std::span(parts).subspan(1),
                     largest_uint(ipfix::natural_length(key.field.type)));
    return key;
}

/// RFC 7015 section 7.3: each of these elements says what it counts.
bool becomes_distinct_count(Value& value, const ipfix::Registry& registry) {
    const ipfix::ElementId element = value.field.elements.front();
    if (element < ie::distinctCountOfSourceIPAddress ||
        element > ie::distinctCountOfDestinationIPv6Address) {
        return false;
    }
    const unsigned place = element.id - ie::distinctCountOfSourceIPAddress.id;
    value.function = Function::distinct;
    value.field = FieldName::parse(place % 2 == 0 ? "src" : "dst", registry);
    value.only_v4 = place < 2 ? std::nullopt : std::optional(place < 4);
    return true;
}

bool applies(Function function, Type type) {
    switch (function) {
    case Function::sum:
    case Function::flags:
        return ipfix::is_unsigned(type);
    case Function::min:
    case Function::max:
        return ipfix::natural_length(type) <= 8;
    case Function::mean:
        return record::is_number(type);
    default:
        return !ipfix::is_list(type);
    }
}

void check_types(const Value& value) {
    const Type type = value.function == Function::distinct ? Type::unsigned64 : value.field.type;
    if (!applies(value.function, value.field.type)) {
        throw BadValue(fmt::format("{}() does not apply to the type of {}",
                                   function_names[static_cast<u8>(value.function)],
                                   quote(value.field.text)));
    }
    if (value.function != Function::distinct && ipfix::is_address(type) &&
        value.field.elements.size() > 1) {
        throw BadValue(quote(value.field.text) +
                       " stands for several elements, so it can only be a key; as a value, name "
                       "the element itself");
    }
    const bool converts = value.function == Function::mean
                              ? record::is_number(value.output_type)
                              : ipfix::is_unsigned(type) && ipfix::is_unsigned(value.output_type);
    if (type != value.output_type && !converts) {
        throw BadValue(quote(value.text) + " puts a value into an element of another type");
    }
}

}  // namespace

Key parse_key(std::string_view text, const ipfix::Registry& registry, NameParser parse_name) {
    text = trim(text);
    if (const Call call = Call::parse(text); !call.function.empty()) {
        return parse_binned(text, call, registry, parse_name);
    }
    if (text == "group" && registry.find(text) == nullptr) {
        return {.text = "group",
                .field = FieldName::parse("observationDomainName", registry),
                .is_group = true};
    }
    const std::vector<std::string_view> parts = split(text, '/');
    const std::size_t name_parts = parts.size() > 1 && parse_unsigned(parts[0]) ? 2 : 1;
    const std::string_view name(text.begin(), parts[name_parts - 1].end());
    const auto lengths = std::span(parts).subspan(name_parts);

    Key key{.text = std::string(text), .field = parse_name(trim(name), registry)};
    if (ipfix::is_list(key.field.type) && key.field.type != Type::basic_list) {
        throw BadValue(quote(name) + " is a list of records, which cannot be a key");
    }
    if (lengths.empty()) {
        return key;
    }
    if (!ipfix::is_address(key.field.type)) {
        throw BadValue(quote(name) + " is not an address, so it takes no prefix length");
    }
    if (lengths.size() > key.field.elements.size()) {
        throw BadValue(quote(text) + " has too many prefix lengths");
    }
    if (key.field.type == Type::ipv4_address) {
        key.v4_prefix = parse_prefix_length(lengths.front(), 32);
    }
    if (key.field.type == Type::ipv6_address || key.field.elements.size() > 1) {
        key.v6_prefix = parse_prefix_length(lengths.back(), 128);
    }
    return key;
}

Value parse_value(std::string_view text, const ipfix::Registry& registry) {
    const Assignment names = Assignment::parse(text);
    const auto [function, name] = Call::parse(names.from);
    const auto* named = std::ranges::find(function_names, function);
    if (!function.empty() && named == function_names.end()) {
        throw BadValue(fmt::format("unknown function {}; the functions are {}", quote(function),
                                   fmt::join(function_names, ", ")));
    }
    Value value{.text = std::string(trim(text)), .field = FieldName::parse(name, registry)};
    const FieldName output = names.has_as ? FieldName::parse(names.to, registry) : value.field;
    if (!function.empty()) {
        value.function = static_cast<Function>(named - function_names.begin());
    } else if (!becomes_distinct_count(value, registry)) {
        value.function = natural_function(value.field, registry);
        value.takes_latest_total = value.function == Function::sum;
    }
    if (!function.empty() && value.function == Function::distinct && !names.has_as) {
        throw BadValue(quote(value.text) + " needs an element for its count: add 'as ELEMENT'");
    }
    if (!value.field.known && value.function != Function::first &&
        value.function != Function::distinct) {
        value.field.type = Type::unsigned64;
    }
    if (value.function == Function::sum) {
        value.flow_count = flow_count_of(value.field.elements.front());
    }
    value.output = output.elements.front();
    value.output_type = output.known                           ? output.type
                        : value.function == Function::distinct ? Type::unsigned64
                                                               : value.field.type;
    check_types(value);
    return value;
}

}  // namespace weir::process::aggregate
