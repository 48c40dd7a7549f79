// The information model of RFC 7012.
#pragma once

#include <compare>
#include <string>

#include "core/types.hpp"

namespace weir::ipfix {

struct ElementId {
    u32 enterprise = 0;  // 0 is IANA
    u16 id = 0;

    auto operator<=>(const ElementId&) const = default;
};

/// The enterprise under which RFC 5103 mirrors IANA's elements for the reverse direction.
inline constexpr u32 reverse_enterprise = 29305;

constexpr ElementId reverse_of(ElementId element) {
    return {.enterprise = reverse_enterprise, .id = element.id};
}

/// The element that a reverse one mirrors; any other is its own.
constexpr ElementId forward_of(ElementId element) {
    return element.enterprise == reverse_enterprise ? ElementId{.id = element.id} : element;
}

/// The abstract data types, with the code points of RFC 5610.
enum class Type : u8 {
    octet_array,
    unsigned8,
    unsigned16,
    unsigned32,
    unsigned64,
    signed8,
    signed16,
    signed32,
    signed64,
    float32,
    float64,
    boolean,
    mac_address,
    string,
    date_time_seconds,
    date_time_milliseconds,
    date_time_microseconds,
    date_time_nanoseconds,
    ipv4_address,
    ipv6_address,
    basic_list,
    sub_template_list,
    sub_template_multi_list,
    unsigned256,
};

enum class Semantics : u8 {
    none,
    quantity,
    total_counter,
    delta_counter,
    identifier,
    flags,
    list,
    snmp_counter,
    snmp_gauge,
};

struct Element {
    ElementId id;
    std::string name;
    Type type = Type::octet_array;
    Semantics semantics = Semantics::none;
    bool measures_traffic = false;  // as a counter, it is subject to packet sampling

    bool counts_traffic() const {
        return measures_traffic && type >= Type::unsigned8 && type <= Type::unsigned64 &&
               (semantics == Semantics::delta_counter || semantics == Semantics::total_counter);
    }
    bool operator==(const Element&) const = default;
};

constexpr bool is_traffic_unit(std::string_view unit) {
    return unit == "octets" || unit == "packets" || unit == "frames" || unit == "bits";
}

inline constexpr u16 variable_length = 0xFFFF;

constexpr bool is_unsigned(Type type) {
    return type >= Type::unsigned8 && type <= Type::unsigned64;
}
constexpr bool is_signed(Type type) {
    return type >= Type::signed8 && type <= Type::signed64;
}
constexpr bool is_float(Type type) {
    return type == Type::float32 || type == Type::float64;
}
constexpr bool is_time(Type type) {
    return type >= Type::date_time_seconds && type <= Type::date_time_nanoseconds;
}
constexpr bool is_address(Type type) {
    return type == Type::ipv4_address || type == Type::ipv6_address;
}
constexpr bool is_list(Type type) {
    return type >= Type::basic_list && type <= Type::sub_template_multi_list;
}

/// The full size of a value, or `variable_length` for a type without one.
constexpr u16 natural_length(Type type) {
    switch (type) {
    case Type::unsigned8:
    case Type::signed8:
    case Type::boolean:
        return 1;
    case Type::unsigned16:
    case Type::signed16:
        return 2;
    case Type::unsigned32:
    case Type::signed32:
    case Type::float32:
    case Type::date_time_seconds:
    case Type::ipv4_address:
        return 4;
    case Type::mac_address:
        return 6;
    case Type::unsigned64:
    case Type::signed64:
    case Type::float64:
    case Type::date_time_milliseconds:
    case Type::date_time_microseconds:
    case Type::date_time_nanoseconds:
        return 8;
    case Type::ipv6_address:
        return 16;
    default:
        return variable_length;
    }
}

/// Whether a field of this length holds a value of this type. Integers may be reduced in size
/// (RFC 7011 section 6.2), and some routers send them oversized.
constexpr bool is_readable(Type type, std::size_t length) {
    if (is_unsigned(type) || is_signed(type)) {
        return length >= 1 && length <= 8;
    }
    return natural_length(type) == variable_length || length == natural_length(type) ||
           (type == Type::float64 && length == 4);
}

}  // namespace weir::ipfix
