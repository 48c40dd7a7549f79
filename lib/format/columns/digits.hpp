// Numbers, addresses and times as text, from tables. Each writer returns the end of its text, and
// may spoil up to `overrun` octets beyond that.
#pragma once

#include <array>
#include <bit>

#include "core/endian.hpp"
#include "net/address.hpp"

namespace weir::format::digits {

inline constexpr std::size_t overrun = 16;
inline constexpr std::size_t longest_decimal = 20;
inline constexpr std::size_t longest_ipv4 = 15;
inline constexpr std::size_t longest_ipv6 = 45;
inline constexpr std::size_t longest_time = 30;

/// Characters, with the first in the lowest octet.
struct Tables {
    std::array<u32, 10'000> decimal;  // four, with leading zeros
    std::array<u16, 256> hexadecimal;
    std::array<u32, 256> dotted;  // "7." or "192."
    std::array<u8, 256> dotted_size;
};
extern const Tables tables;

inline u64 eight_digits(u32 value) {
    return tables.decimal[value / 10'000] | u64{tables.decimal[value % 10'000]} << 32;
}

/// Without a branch on the length, which traffic would mispredict all the time.
template <class Word>
u8* write_without_leading_zeros(u8* at, Word characters) {
    constexpr auto zeros = static_cast<Word>(0x3030'3030'3030'3030);
    constexpr Word last = Word{1} << 8 * (sizeof(Word) - 1);
    const auto skipped = static_cast<unsigned>(std::countr_zero((characters ^ zeros) | last)) / 8;
    store_raw<Word>(at, characters >> 8 * skipped);
    return at + sizeof(Word) - skipped;
}

inline u8* write_decimal(u8* at, u64 value) {
    constexpr u32 eight_places = 100'000'000;
    if (value < eight_places) [[likely]] {
        return write_without_leading_zeros(at, eight_digits(static_cast<u32>(value)));
    }
    at = write_decimal(at, value / eight_places);
    store_raw(at, eight_digits(static_cast<u32>(value % eight_places)));
    return at + 8;
}

inline u8* write_ipv4(u8* at, u32 address) {
#pragma GCC unroll 4
    for (const unsigned shift : {24U, 16U, 8U, 0U}) {
        const auto octet = static_cast<u8>(address >> shift);
        store_raw(at, tables.dotted[octet]);
        at += tables.dotted_size[octet];
    }
    return at - 1;
}

/// As RFC 5952 has it.
u8* write_ipv6(u8* at, const net::Address& address);

/// RFC 3339 in UTC. It works out a date only when the day changes.
class TimeWriter {
public:
    static constexpr u64 year_10000 = 253'402'300'800;

    /// `ticks` have `Places` decimal places, and are before `year_10000`.
    template <unsigned Places>
    u8* write(u8* at, u64 ticks) {
        constexpr u32 seconds_per_day = 86'400;
        const u64 seconds = ticks / per_second(Places);
        if (seconds / seconds_per_day != day_) [[unlikely]] {
            turn_to(seconds / seconds_per_day);
        }
        std::memcpy(at, date_.data(), date_.size());
        at += date_size;
        const auto clock = static_cast<u32>(seconds % seconds_per_day);
        const auto two_digits = [](u32 value) { return u64{tables.decimal[value] >> 16}; };
        constexpr u64 colons = u64{':'} << 16 | u64{':'} << 40;
        store_raw(at, two_digits(clock / 3600) | two_digits(clock / 60 % 60) << 24 |
                          two_digits(clock % 60) << 48 | colons);
        at += 8;
        if constexpr (Places != 0) {
            *at++ = '.';
            const auto fraction = static_cast<u32>(ticks % per_second(Places));
#pragma GCC unroll 3
            for (unsigned left = Places; left != 0; left -= 3, at += 3) {
                store_raw(at, tables.decimal[fraction / per_second(left - 3) % 1000] >> 8);
            }
        }
        *at = 'Z';
        return at + 1;
    }

    static constexpr u32 per_second(unsigned places) {
        return places == 0 ? 1 : places == 3 ? 1'000 : places == 6 ? 1'000'000 : 1'000'000'000;
    }

private:
    static constexpr std::size_t date_size = 11;  // with the T

    void turn_to(u64 day);

    u64 day_ = ~u64{0};
    std::array<char, 16> date_{};
};

}  // namespace weir::format::digits
