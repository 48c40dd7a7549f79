#pragma once

#include <emmintrin.h>

#include <array>
#include <bit>

#include "process/common/chunks.hpp"

namespace weir::process {

/// Finds the numbers of a table's entries by 32 bits of their hash. A bucket is one cache line, and
/// holds those bits too, so that no other entry is read to add, find or remove one. The index grows
/// a bucket at a time (linear hashing).
class FlowIndex {
    static constexpr u32 slots = 7;
    static constexpr u32 usual_load = 3;  // a bucket that is next to be split has twice as many

public:
    static constexpr std::size_t octets_per_entry = cache_line / usual_load;

    FlowIndex() { buckets_.append(); }

    std::size_t size() const { return size_; }

    /// The memory that the other methods begin with.
    const void* place_of(u32 hash) const { return &home_of(hash); }

    /// The first number under this hash for which `is_wanted` holds, or 0.
    template <class IsWanted>
    u32 find(u32 hash, const IsWanted& is_wanted) const {
        for (const Bucket* bucket = &home_of(hash);; bucket = &overflow_[bucket->next]) {
            for (u32 matches = bucket->matches(hash); matches != 0; matches &= matches - 1) {
                if (const u32 number = bucket->numbers[std::countr_zero(matches)];
                    is_wanted(number)) [[likely]] {
                    return number;
                }
            }
            if (bucket->next == 0) [[likely]] {
                return 0;
            }
        }
    }

    /// What `find` will most likely give, without a branch. It is 0 or the number of an entry.
    u32 guess(u32 hash) const {
        const Bucket& bucket = home_of(hash);
        const u32 matches = bucket.matches(hash);
        return bucket.numbers[std::countr_zero(matches | 1U << (slots - 1))] &
               -static_cast<u32>(matches != 0);
    }

    void add(u32 hash, u32 number) {
        if (++size_ > usual_load * buckets_.size()) {
            split();
        }
        place(hash, number);
    }

    /// It must be there.
    void remove(u32 hash, u32 number);

private:
    /// Only the last of a chain has room, and only the first may be empty.
    struct alignas(cache_line) Bucket {
        std::array<u32, slots> hashes{};
        u32 count = 0;
        std::array<u32, slots> numbers{};
        u32 next = 0;  // in `overflow_`

        /// A bit for each slot with this hash.
        u32 matches(u32 hash) const {
            const auto* const halves = reinterpret_cast<const __m128i*>(this);
            const __m128i wanted = _mm_set1_epi32(static_cast<int>(hash));
            const __m128i equal = _mm_packs_epi32(_mm_cmpeq_epi32(halves[0], wanted),
                                                  _mm_cmpeq_epi32(halves[1], wanted));
            return _mm_movemask_epi8(_mm_packs_epi16(equal, equal)) & ((1U << count) - 1);
        }
    };

    Bucket& home_of(u32 hash) const {
        const u32 index = hash & mask_;
        return buckets_[index & (mask_ >> (index < buckets_.size() ? 0 : 1))];
    }

    void place(u32 hash, u32 number) {
        Bucket* bucket = &home_of(hash);
        if (bucket->count == slots) [[unlikely]] {
            bucket = &room_behind(*bucket);
        }
        bucket->hashes[bucket->count] = hash;
        bucket->numbers[bucket->count++] = number;
    }

    Bucket& room_behind(Bucket& home);
    void split();

    Chunks<Bucket> buckets_;
    NumberedPool<Bucket> overflow_;
    u32 mask_ = 0;
    std::size_t size_ = 0;
};

}  // namespace weir::process
