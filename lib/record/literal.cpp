#include "record/literal.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <cmath>
#include <optional>
#include <vector>

#include "core/endian.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "core/time.hpp"
#include "net/address.hpp"

namespace weir::record {
namespace {

struct Protocol {
    std::string_view name;
    u8 number;
};

constexpr auto protocols = std::to_array<Protocol>(
    {{"icmp", 1},    {"igmp", 2},   {"ipip", 4},       {"tcp", 6},      {"egp", 8},   {"udp", 17},
     {"dccp", 33},   {"ipv6", 41},  {"rsvp", 46},      {"gre", 47},     {"esp", 50},  {"ah", 51},
     {"icmpv6", 58}, {"icmp6", 58}, {"ipv6-icmp", 58}, {"eigrp", 88},   {"ospf", 89}, {"pim", 103},
     {"vrrp", 112},  {"l2tp", 115}, {"sctp", 132},     {"udplite", 136}});

bool is_digit(char letter) {
    return letter >= '0' && letter <= '9';
}

/// Takes `shape` off the front of `text`, if it is there. A '0' in it stands for any digit.
bool take_shape(std::string_view& text, std::string_view shape) {
    const bool fits =
        std::ranges::equal(text.substr(0, shape.size()), shape, [](char letter, char wanted) {
            return wanted == '0' ? is_digit(letter) : letter == wanted;
        });
    text.remove_prefix(fits ? shape.size() : 0);
    return fits;
}

/// Nanoseconds since 1970, from "YYYY-MM-DD[Thh:mm[:ss[.fraction]]][Z]".
std::optional<u128> parse_iso_time(std::string_view text) {
    const auto number_at = [&](std::size_t at, std::size_t size) {
        return static_cast<unsigned>(*parse_unsigned(text.substr(at, size)));
    };
    std::string_view rest = text;
    if (!take_shape(rest, "0000-00-00")) {
        return std::nullopt;
    }
    const std::chrono::year_month_day date(std::chrono::year(static_cast<int>(number_at(0, 4))),
                                           std::chrono::month(number_at(5, 2)),
                                           std::chrono::day(number_at(8, 2)));
    const bool has_clock = take_shape(rest, "T00:00") || take_shape(rest, " 00:00");
    const bool has_seconds = has_clock && take_shape(rest, ":00");
    const u64 hours = has_clock ? number_at(11, 2) : 0;
    const u64 minutes = has_clock ? number_at(14, 2) : 0;
    const u64 seconds = has_seconds ? number_at(17, 2) : 0;
    u64 fraction = 0;
    if (has_seconds && take_shape(rest, ".")) {
        for (u64 unit = billion / 10; unit != 0 && !rest.empty() && is_digit(rest[0]); unit /= 10) {
            fraction += unit * static_cast<u64>(rest[0] - '0');
            rest.remove_prefix(1);
        }
    }
    const bool is_utc = rest.empty() || rest == "Z" || rest == "+00:00";
    if (!is_utc || !date.ok() || date.year() < std::chrono::year(1970) || hours > 23 ||
        minutes > 59 || seconds > 59) {
        return std::nullopt;
    }
    const auto days = static_cast<u128>(std::chrono::sys_days(date).time_since_epoch().count());
    return (((((((days * 24) + hours) * 60) + minutes) * 60) + seconds) * billion) + fraction;
}

}  // namespace

u64 unsigned_literal(std::string_view text) {
    if (const std::optional<u64> number = parse_unsigned(text)) {
        return *number;
    }
    throw BadValue(quote(text) + " is not an unsigned number of up to 64 bits");
}

i64 signed_literal(std::string_view text) {
    const bool negative = text.starts_with('-');
    const std::optional<u64> size = parse_unsigned(text.substr(negative ? 1 : 0));
    if (!size || *size > (u64{1} << 63) - (negative ? 0 : 1)) {
        throw BadValue(quote(text) + " is not a signed number of up to 64 bits");
    }
    return static_cast<i64>(negative ? 0 - *size : *size);
}

double float_literal(std::string_view text) {
    if (const std::optional<u64> whole = parse_unsigned(text)) {
        return static_cast<double>(*whole);
    }
    double value = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
    if (error != std::errc{} || end != text.end() || std::isnan(value)) {
        throw BadValue(quote(text) + " is not a number");
    }
    return value;
}

u64 boolean_literal(std::string_view text) {
    if (equal_ignoring_case(text, "true")) {
        return 1;
    }
    if (equal_ignoring_case(text, "false")) {
        return 2;
    }
    throw BadValue(quote(text) + " is neither true nor false");
}

u64 mac_literal(std::string_view text) {
    if (const std::optional<net::Mac> mac = net::Mac::parse(text)) {
        return load_uint(mac->octets);
    }
    throw BadValue(quote(text) + " is not a MAC address, such as 02:00:5e:10:00:01");
}

u64 protocol_literal(std::string_view text) {
    if (const std::optional<u64> number = parse_unsigned(text)) {
        return *number;
    }
    std::vector<std::string_view> names;
    for (const auto& [name, number] : protocols) {
        if (equal_ignoring_case(name, text)) {
            return number;
        }
        names.push_back(name);
    }
    throw BadValue(quote(text) + " is not a protocol's number or name" + suggestion(text, names));
}

u64 route_distinguisher_literal(std::string_view text) {
    if (const std::optional<u64> number = parse_unsigned(text)) {
        return *number;
    }
    const std::vector<std::string_view> parts = split(text, ':');
    if (const std::optional<u64> assigned = parse_unsigned(parts.back());
        assigned && parts.size() == 2) {
        const std::optional<u64> as = parse_unsigned(parts[0]);
        const std::optional<net::Address> address = net::Address::parse(parts[0]);
        if (as && *as <= largest_uint(2) && *assigned <= largest_uint(4)) {
            return *as << 32 | *assigned;
        }
        if (address && *assigned <= largest_uint(2)) {
            return u64{1} << 48 | u64{address->v4_value()} << 16 | *assigned;
        }
        if (as && *as <= largest_uint(4) && *assigned <= largest_uint(2)) {
            return u64{2} << 48 | *as << 16 | *assigned;
        }
    }
    throw BadValue(quote(text) + " is not a route distinguisher, such as 100:1 or 192.0.2.1:7");
}

u64 time_literal(std::string_view text, u64 nanoseconds_per_unit) {
    if (const std::optional<u64> number = parse_unsigned(text)) {
        return *number;
    }
    const std::optional<u128> nanoseconds = parse_iso_time(text);
    if (!nanoseconds || *nanoseconds / nanoseconds_per_unit > largest_uint(8)) {
        throw BadValue(quote(text) +
                       " is not a number or a UTC time since 1970, such as '2026-01-31T12:00:00Z'");
    }
    if (*nanoseconds % nanoseconds_per_unit != 0) {
        throw BadValue(quote(text) + " is more precise than the field");
    }
    return static_cast<u64>(*nanoseconds / nanoseconds_per_unit);
}

bool has_hex_prefix(std::string_view text) {
    return text.starts_with("0x") || text.starts_with("0X");
}

std::string octets_literal(std::string_view text) {
    bool valid = has_hex_prefix(text) && text.size() % 2 == 0;
    std::string octets;
    for (std::size_t at = 2; valid && at < text.size(); at += 2) {
        const char* const end = text.data() + at + 2;
        u8 octet = 0;
        valid = std::from_chars(text.data() + at, end, octet, 16).ptr == end;
        octets += static_cast<char>(octet);
    }
    if (!valid) {
        throw BadValue(quote(text) +
                       " is not a quoted string, or 0x and two digits for each octet");
    }
    return octets;
}

}  // namespace weir::record
