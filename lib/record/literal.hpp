// How values are written. Each of these throws `BadValue`.
#pragma once

#include <string>
#include <string_view>

#include "core/types.hpp"

namespace weir::record {

u64 unsigned_literal(std::string_view text);
i64 signed_literal(std::string_view text);
/// Never NaN.
double float_literal(std::string_view text);

/// As on the wire: 1 for true and 2 for false.
u64 boolean_literal(std::string_view text);
u64 mac_literal(std::string_view text);
/// A number, or a name such as "tcp".
u64 protocol_literal(std::string_view text);
/// The eight octets of RFC 4364 section 4.2, from "AS:number", "IPv4:number" or a number.
u64 route_distinguisher_literal(std::string_view text);

/// Units since 1970, from a number of them or an ISO 8601 time in UTC.
u64 time_literal(std::string_view text, u64 nanoseconds_per_unit);

bool has_hex_prefix(std::string_view text);
/// "0x" and two digits for each octet.
std::string octets_literal(std::string_view text);

}  // namespace weir::record
