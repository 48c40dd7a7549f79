// Writes a result as the nearest value that its element has.
#pragma once

#include <algorithm>
#include <utility>

#include "core/endian.hpp"
#include "process/correlate/spec.hpp"
#include "record/value.hpp"

namespace weir::process::correlate {

/// The octets as a number, and whether the element can hold the result.
using Encoded = std::pair<u64, bool>;

inline Encoded encode_real(const Value& value, long double number) {
    return record::encode_nearest(value.type, number / value.unit);
}

/// The same for `one - other`. Most results are whole and small, and need no floating point.
template <class Integer>
Encoded encode_difference(const Value& value, Integer one, Integer other) {
    constexpr i64 small = i64{1} << 60;
    i64 difference = 0;
    if (ipfix::is_float(value.type) || __builtin_sub_overflow(one, other, &difference) ||
        difference > small || difference < -small) [[unlikely]] {
        return encode_real(value, static_cast<long double>(one) - other);
    }
    const auto unit = static_cast<i64>(value.unit);
    const i64 whole = (difference + ((difference < 0 ? -unit : unit) / 2)) / unit;
    const u64 largest = largest_uint(ipfix::natural_length(value.type));
    const bool is_signed = ipfix::is_signed(value.type);
    const auto most = static_cast<i64>(is_signed ? largest / 2 : std::min<u64>(largest, small));
    const i64 nearest = std::clamp(whole, is_signed ? -most - 1 : 0, most);
    return {static_cast<u64>(nearest), nearest == whole};
}

}  // namespace weir::process::correlate
