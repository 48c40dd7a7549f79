// A row is an aggregate in the making: 64-bit words in host order, the key first.
#pragma once

#include <algorithm>
#include <vector>

#include "core/types.hpp"
#include "record/batch.hpp"

namespace weir::process::aggregate {

/// Where each kind of word lies in a row. Every kind combines the same way in any order, and 0 is
/// the value of a record without the field, so the tables of any number of cores merge exactly.
struct RowShape {
    u32 keys = 0;            // words below this are the key
    u32 sums = 0;            // then, below this, words that add
    u32 maxima = 0;          // then words that keep the larger
    u32 unions = 0;          // then words that unite their bits
    u32 words = 0;           // then pairs of a rank and a payload; the pair of higher rank stays
    std::vector<u32> texts;  // the payloads that are a `Text`
    u32 carried = 0;         // further words that a row has only on its way in: its members of sets

    /// These combine `other`, whose words lie `stride` apart, into `row`.
    void add_sums(u64* row, const u64* other, std::size_t stride) const {
        for (u32 word = keys; word < sums; ++word) {
            row[word] += other[word * stride];
        }
    }

    /// Calls `keep_text(word)` for each text that the row has taken from the other.
    template <class KeepText>
    void combine_others(u64* row, const u64* other, std::size_t stride,
                        const KeepText& keep_text) const {
        u32 word = sums;
        for (; word < maxima; ++word) {
            row[word] = std::max(row[word], other[word * stride]);
        }
        for (; word < unions; ++word) {
            row[word] |= other[word * stride];
        }
        for (; word < words; word += 2) {
            if (other[word * stride] > row[word]) [[unlikely]] {
                row[word] = other[word * stride];
                row[word + 1] = other[(word + 1) * stride];
                if (std::ranges::binary_search(texts, word + 1)) {
                    keep_text(word + 1);
                }
            }
        }
    }
};

/// A payload that points to octets which lie elsewhere.
struct Text {
    Bytes bytes;
    bool fixed_length = false;  // in the record that it came from

    // Addresses in user space have 47 bits.
    u64 pack() const {
        return reinterpret_cast<std::uintptr_t>(bytes.data()) << 17 | bytes.size() << 1 |
               (fixed_length ? 1U : 0U);
    }
    static Text unpack(u64 word) {
        // NOLINTNEXTLINE(performance-no-int-to-ptr)
        return {.bytes = {reinterpret_cast<const u8*>(word >> 17), word >> 1 & 0xFFFF},
                .fixed_length = (word & 1) != 0};
    }
};

/// A batch of rows, stored word by word so that loops over one word vectorize.
class Rows {
public:
    /// A cache line more than needed, or the same row of every word would share a cache set.
    static constexpr std::size_t stride = record::batch_capacity + (cache_line / sizeof(u64));

    explicit Rows(const RowShape& shape) : words_((shape.words + shape.carried) * stride) {}

    u64* word(u32 index) { return &words_[index * stride]; }
    const u64* word(u32 index) const { return &words_[index * stride]; }

private:
    std::vector<u64> words_;
};

}  // namespace weir::process::aggregate
