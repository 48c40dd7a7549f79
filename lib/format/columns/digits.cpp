#include "format/columns/digits.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "format/json/text_value.hpp"

namespace weir::format::digits {
namespace {

consteval Tables make_tables() {
    Tables made{};
    for (u32 value = 0; value < made.decimal.size(); ++value) {
        made.decimal[value] = 0x3030'3030 | (value / 1000) | (value / 100 % 10) << 8 |
                              (value / 10 % 10) << 16 | (value % 10) << 24;
    }
    constexpr std::string_view hex = "0123456789abcdef";
    for (u32 octet = 0; octet < made.dotted.size(); ++octet) {
        const u32 size = octet < 10 ? 1 : octet < 100 ? 2 : 3;
        made.hexadecimal[octet] = static_cast<u16>(hex[octet / 16] | hex[octet % 16] << 8);
        made.dotted[octet] = made.decimal[octet] >> 8 * (4 - size) | u32{'.'} << 8 * size;
        made.dotted_size[octet] = static_cast<u8>(size + 1);
    }
    return made;
}

}  // namespace

constexpr Tables tables = make_tables();

u8* write_ipv6(u8* at, const net::Address& address) {
    constexpr unsigned group_count = 8;
    std::array<u8, 16> octets{};
    address.store_v6(octets.data());
    if (address.high == 0 && address.low != 0) [[unlikely]] {  // it may end in an IPv4 address
        return std::ranges::copy(to_text(ipfix::Type::ipv6_address, octets).text, at).out;
    }
    unsigned zeros = 0;
    for (std::size_t group = 0; group < group_count; ++group) {
        zeros |= (load16(&octets[2 * group]) == 0 ? 1U : 0U) << group;
    }
    // Each round shortens all runs of zero groups by one, until only the longest are left.
    unsigned gap_start = group_count;
    unsigned gap_size = 1;
    for (unsigned runs = zeros & zeros >> 1; runs != 0; runs &= runs >> 1, ++gap_size) {
        gap_start = static_cast<unsigned>(std::countr_zero(runs));
    }
    for (std::size_t group = 0; group < group_count;) {
        if (group == gap_start) {
            at[0] = at[1] = ':';
            at += group == 0 ? 2 : 1;
            group += gap_size;
            if (group == group_count) {
                return at;
            }
        }
        const u8* const pair = &octets[2 * group++];
        at = write_without_leading_zeros(
            at, u32{tables.hexadecimal[pair[0]]} | u32{tables.hexadecimal[pair[1]]} << 16);
        *at++ = ':';
    }
    return at - 1;
}

void TimeWriter::turn_to(u64 day) {
    const std::chrono::year_month_day date{std::chrono::sys_days(std::chrono::days(day))};
    fmt::format_to(date_.data(), "{:04}-{:02}-{:02}T", static_cast<int>(date.year()),
                   static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day()));
    day_ = day;
}

}  // namespace weir::format::digits
