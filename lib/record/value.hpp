// Single values in wire format.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "ipfix/element.hpp"
#include "record/field_name.hpp"

namespace weir::record {

/// The octets of `text` as a value of the field, at its type's full size. Nothing for an address
/// of the other IP version. Throws `BadValue`.
std::optional<std::vector<u8>> encode_value(const FieldName& field, std::string_view text);

/// The same for a value that had no quotes, where digits must not pass for text by mistake.
std::optional<std::vector<u8>> encode_bare_value(const FieldName& field, std::string_view text);

/// What stands in a field that has no value: no octets for zeros, but false, or a list without
/// items.
std::vector<u8> absent_value(const FieldName& field);

/// The same for all fields of one type whose values are written and encoded alike.
ipfix::ElementId syntax_of(const FieldName& field);

/// Whether an integer of any size, or a float, can be read from a field of this type.
constexpr bool is_number(ipfix::Type type) {
    return ipfix::is_unsigned(type) || ipfix::is_signed(type) || ipfix::is_float(type);
}

/// The nearest value of a type of numbers, and whether the number was within its range.
std::pair<u64, bool> encode_nearest(ipfix::Type type, long double number);

/// A time in the form of one of the dateTime types.
u64 encode_time(ipfix::Type type, u64 nanoseconds);

/// The nanoseconds since 1970 that a value of one of the dateTime types stands for.
u64 decode_time(ipfix::Type type, u64 value);

}  // namespace weir::record
