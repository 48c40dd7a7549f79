#include "process/select/word_kernels.hpp"

#include <smmintrin.h>

#include <algorithm>
#include <array>
#include <bit>

#include "core/endian.hpp"

namespace weir::process::filter {
namespace {

constexpr std::size_t lanes = 8;
constexpr std::size_t most_ranges = 4;

/// For each choice among eight indexes, the shuffle that moves the chosen to the front.
alignas(__m128i) constexpr auto compactions = [] {
    std::array<std::array<u16, lanes>, 1 << lanes> shuffles{};
    for (unsigned choice = 0; choice < shuffles.size(); ++choice) {
        for (unsigned lane = 0, count = 0; lane < lanes; ++lane) {
            if ((choice >> lane & 1) != 0) {
                shuffles[choice][count++] = static_cast<u16>(0x0100 + (0x0202 * lane));
            }
        }
    }
    return shuffles;
}();

/// The four octets at `offset` hold the field. The mask and the ranges are shifted to where it is
/// among them.
struct WordTest {
    std::size_t offset = 0;
    u32 mask = 0;
    std::array<Range<u32>, most_ranges> ranges;
};

template <std::size_t Ranges>
std::size_t keep_words(const WordTest test, const u8* const* records, record::Selection selection,
                       u16* out) {
    using Words [[gnu::vector_size(16)]] = u32;
    const auto test_four = [&](const u16* indexes) {
        const auto word = [&](unsigned i) {
            return load_raw<int>(records[indexes[i]] + test.offset);
        };
        const __m128i swapped =
            _mm_shuffle_epi8(_mm_setr_epi32(word(0), word(1), word(2), word(3)),
                             _mm_setr_epi8(3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12));
        const Words keys = reinterpret_cast<Words>(swapped) & test.mask;
        __m128i inside = _mm_setzero_si128();
#pragma GCC unroll 4
        for (const auto& [first, last] : std::span(test.ranges.data(), Ranges)) {
            inside |= reinterpret_cast<__m128i>(keys - first <= last - first);
        }
        return inside;
    };
    std::size_t count = 0;
    for (; selection.size() >= lanes; selection = selection.subspan(lanes)) {
        const __m128i holds =
            _mm_packs_epi32(test_four(selection.data()), test_four(&selection[4]));
        const auto choice =
            static_cast<unsigned>(_mm_movemask_epi8(_mm_packs_epi16(holds, _mm_setzero_si128())));
        _mm_storeu_si128(
            reinterpret_cast<__m128i*>(out + count),
            _mm_shuffle_epi8(
                _mm_loadu_si128(reinterpret_cast<const __m128i*>(selection.data())),
                _mm_load_si128(reinterpret_cast<const __m128i*>(&compactions[choice]))));
        count += std::popcount(choice);
    }
    return count + keep_if(selection, out + count, [&](std::size_t i) {
               const u32 key = load32(records[selection[i]] + test.offset) & test.mask;
               bool inside = false;
               for (const Range<u32>& range : std::span(test.ranges.data(), Ranges)) {
                   inside |= range.contains(key);
               }
               return inside;
           });
}

}  // namespace

Kernel word_kernel(std::span<const Range<u64>> keys, const ipfix::Field& field, u64 mask,
                   const ipfix::Layout& layout) {
    keys = {keys.begin(), std::ranges::upper_bound(keys, mask, {}, &Range<u64>::first)};
    if (keys.empty() || keys.size() > most_ranges || field.length > sizeof(u32) ||
        layout.min_size() < sizeof(u32)) {
        return {};
    }
    const std::size_t offset = std::min<std::size_t>(field.offset, layout.min_size() - sizeof(u32));
    const auto in_place = [shift = 8 * (offset + sizeof(u32) - field.offset - field.length)](
                              u64 key) { return static_cast<u32>(key << shift); };
    WordTest test{.offset = offset, .mask = in_place(mask)};
    std::ranges::transform(keys, test.ranges.begin(), [&](const Range<u64>& range) {
        return Range<u32>{in_place(range.first), in_place(std::min(range.last, mask))};
    });
    constexpr std::array kernels{keep_words<1>, keep_words<2>, keep_words<3>, keep_words<4>};
    return [test, keep = kernels[keys.size() - 1]](const record::Batch& batch,
                                                   record::Selection selection, u16* out) {
        return keep(test, batch.records, selection, out);
    };
}

}  // namespace weir::process::filter
