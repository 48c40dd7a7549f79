#pragma once

#include <emmintrin.h>

#include <bit>

#include "core/pages.hpp"
#include "core/types.hpp"

namespace weir::process::aggregate {

/// Finds a row's number by its hash. A slot holds the number plus one in its low bits, and more
/// bits of the hash above; four slots make a bucket, which is searched with one comparison.
class RowIndex {
public:
    static constexpr u32 none = ~u32{0};

    RowIndex() = default;
    /// `slots` is a power of two, and at least 16.
    explicit RowIndex(u32 slots)
        : pages_(std::size_t{slots} * sizeof(u32)), slots_(pages_.as<u32>()), mask_(slots - 1) {}

    u32 slot_count() const { return slots_ == nullptr ? 0 : mask_ + 1; }
    const Pages& pages() const { return pages_; }

    /// A copy that a loop can keep in registers, whatever it writes to.
    class View {
    public:
        View(const u32* slots, u32 mask) : slots_(slots), mask_(mask) {}

        void prefetch(u64 hash) const { __builtin_prefetch(slots_ + home(hash, mask_)); }

        /// The likeliest row for this hash, without a branch. It may be the wrong one, and is 0 if
        /// there is none.
        u32 guess(u64 hash) const {
            const u32* const bucket = slots_ + home(hash, mask_);
            const u32 matches = lanes_equal(bucket, ~mask_, tag(hash, mask_));
            const u32 slot = bucket[std::countr_zero(matches | 8)] & mask_ & -u32{matches != 0};
            return slot - (slot != 0 ? 1 : 0);
        }

    private:
        const u32* slots_;
        u32 mask_;
    };
    View view() const { return {slots_, mask_}; }

    /// The row for which `is_it` holds. If there is none, files `fresh` and returns that.
    template <class IsIt>
    u32 find_or_add(u64 hash, u32 fresh, const IsIt& is_it) {
        for (u32 at = home(hash, mask_);; at = (at + bucket_size) & mask_) {
            u32* const bucket = slots_ + at;
            const u32 vacant = lanes_equal(bucket, none, 0);
            for (u32 matches = lanes_equal(bucket, ~mask_, tag(hash, mask_)) & ~vacant;
                 matches != 0; matches &= matches - 1) {
                if (const u32 row = (bucket[std::countr_zero(matches)] & mask_) - 1; is_it(row)) {
                    return row;
                }
            }
            if (vacant != 0) {
                bucket[std::countr_zero(vacant)] = tag(hash, mask_) | (fresh + 1);
                return fresh;
            }
        }
    }

private:
    static constexpr u32 bucket_size = 4;

    static u32 home(u64 hash, u32 mask) {
        return static_cast<u32>(hash) & mask & ~(bucket_size - 1);
    }
    static u32 tag(u64 hash, u32 mask) { return static_cast<u32>(hash >> 32) & ~mask; }

    /// A bit for each slot of the bucket whose masked bits are `value`.
    static u32 lanes_equal(const u32* bucket, u32 mask, u32 value) {
        const __m128i slots = _mm_load_si128(reinterpret_cast<const __m128i*>(bucket));
        const __m128i masked = _mm_and_si128(slots, _mm_set1_epi32(static_cast<int>(mask)));
        const __m128i equal = _mm_cmpeq_epi32(masked, _mm_set1_epi32(static_cast<int>(value)));
        return static_cast<u32>(_mm_movemask_ps(_mm_castsi128_ps(equal)));
    }

    Pages pages_;
    u32* slots_ = nullptr;
    u32 mask_ = 0;
};

}  // namespace weir::process::aggregate
