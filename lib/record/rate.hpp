#pragma once

#include <bit>
#include <numeric>
#include <optional>

#include "core/types.hpp"

namespace weir::record {

/// Of every `population` packets, `size` were taken.
struct Rate {
    u32 population = 1;
    u32 size = 1;

    /// Nothing if it is impossible; exporters send zeros for "not sampled here".
    static std::optional<Rate> of(u64 population, u64 size);

    bool is_one() const { return population == size; }
    bool operator==(const Rate&) const = default;

    double one_in() const { return static_cast<double>(population) / size; }
    /// The nearest N of 1 in N, which is all that most collectors can read.
    u32 whole() const { return static_cast<u32>((u64{population} + (size / 2)) / size); }

    /// Of one selection after another. It stops at the lowest rate that can be stated.
    Rate times(Rate other) const {
        return of(u64{population} * other.population, u64{size} * other.size)
            .value_or(Rate{.population = ~u32{0}});
    }

    /// What is left over of a fractional rate goes into `carry`, in units of 2^-32, for the next
    /// count. Rounding each would inflate or deflate the totals of small flows.
    u64 scale(u64 count, u32& carry) const {
        if (size == 1) [[likely]] {
            return count * population;
        }
        const u128 scaled = ((static_cast<u128>(count) * population << 32) / size) + carry;
        carry = static_cast<u32>(scaled);
        return static_cast<u64>(scaled >> 32);
    }
};

inline std::optional<Rate> Rate::of(u64 population, u64 size) {
    if (size == 0 || population < size) {
        return std::nullopt;
    }
    if (size == 1 && population >> 32 == 0) [[likely]] {
        return Rate{.population = static_cast<u32>(population)};
    }
    const u64 common = std::gcd(population, size);
    population /= common;
    size /= common;
    // A fraction too fine for 32 bits loses its last digits.
    const auto excess = static_cast<unsigned>(std::bit_width(population >> 32));
    if (size >> excess == 0) {
        return std::nullopt;
    }
    return Rate{.population = static_cast<u32>(population >> excess),
                .size = static_cast<u32>(size >> excess)};
}

}  // namespace weir::record
