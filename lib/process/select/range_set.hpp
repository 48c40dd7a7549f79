// Every comparison of numbers, times or addresses comes down to one question: is this key in one
// of these ranges?
#pragma once

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "process/select/predicate.hpp"

namespace weir::process::filter {

/// Both ends are inside.
template <class Key>
struct Range {
    Key first = 0;
    Key last = ~Key{0};

    bool contains(Key key) const { return key - first <= last - first; }
};

template <class Key>
using Ranges = std::vector<Range<Key>>;

/// The parts of `domain` that `ranges` cover, or if `inverted` those that they do not. The result
/// is sorted, and its ranges neither overlap nor touch.
template <class Key>
Ranges<Key> normalize(Ranges<Key> ranges, Range<Key> domain, bool inverted);

/// An immutable set of `u64` or `u128` keys.
///
/// A key is only ever compared with a window of four neighbouring ranges, without a branch. A set
/// that has more gets an index, which cuts the span of its ranges into equal slots and says where
/// the window of each starts. A slot too crowded for one window leads to a finer index of just
/// its own ranges, so clusters cost one more step and empty space costs nothing. Ranges that lie
/// close together, as ports do, get a bitmap instead of an index.
template <class Key>
class RangeSet {
public:
    /// Takes what `normalize` gives.
    explicit RangeSet(Ranges<Key> ranges);

    std::span<const Range<Key>> ranges() const { return std::span(ranges_).first(count_); }

    /// The answer for all of `keys`, if it is the same.
    std::optional<bool> verdict_on(Range<Key> keys) const;

    /// Does as `keep_if`, for the records whose `key_of(position in selection)` is in the set.
    template <class KeyOf>
    std::size_t keep(record::Selection selection, u16* out, KeyOf key_of) const {
        switch (count_) {
        case 0:
            return 0;
        case 1:
            return keep_few<1>(selection, out, key_of);
        case 2:
            return keep_few<2>(selection, out, key_of);
        case 3:
        case window:
            return keep_few<window>(selection, out, key_of);
        default:
            if (!bitmap_.empty()) {
                return keep_mapped(selection, out, key_of);
            }
            record::PerRecord<Key> keys;
            for (std::size_t i = 0; i < selection.size(); ++i) {
                keys[i] = key_of(i);
            }
            return keep_indexed(selection, out, keys.data());
        }
    }

private:
    static constexpr u32 window = 4;
    /// Marks a slot that holds the number of a finer index rather than the start of a window.
    static constexpr u32 finer = u32{1} << 31;

    struct Index {
        Key base;
        u32 shift;
        u32 first_slot;
        u32 last_step;

        /// Keys beyond either end belong to the slot at that end.
        u32 slot_of(Key key) const {
            const Key step = (std::max(key, base) - base) >> shift;
            return first_slot + static_cast<u32>(std::min<Key>(step, last_step));
        }
    };

    template <std::size_t Count>
    static bool any_contains(const Range<Key>* ranges, Key key) {
        bool found = false;
#pragma GCC unroll 4
        for (std::size_t i = 0; i < Count; ++i) {
            found |= ranges[i].contains(key);
        }
        return found;
    }

    template <std::size_t Count, class KeyOf>
    std::size_t keep_few(record::Selection selection, u16* out, KeyOf key_of) const {
        std::array<Range<Key>, Count> few;  // a copy can stay in registers
        std::copy_n(ranges_.begin(), Count, few.begin());
        return keep_if(selection, out,
                       [&](std::size_t i) { return any_contains<Count>(few.data(), key_of(i)); });
    }

    template <class KeyOf>
    std::size_t keep_mapped(record::Selection selection, u16* out, KeyOf key_of) const {
        return keep_if(
            selection, out, [&, mapped = mapped_, words = bitmap_.data()](std::size_t i) {
                const Key key = key_of(i);
                const auto bit =
                    static_cast<u64>(std::clamp(key, mapped.first, mapped.last) - mapped.first);
                return (words[bit / 64] >> bit % 64 & 1) != 0;
            });
    }

    std::size_t keep_indexed(record::Selection selection, u16* out, const Key* keys) const;
    bool try_bitmap();
    u32 add_index(u32 begin, u32 end);

    std::size_t count_;
    Ranges<Key> ranges_;  // the last is repeated, so that no window overruns
    std::vector<Index> indexes_;
    std::vector<u32> slots_;
    Range<Key> mapped_;  // keys beyond either end share the bit of that end
    std::vector<u64> bitmap_;
};

extern template class RangeSet<u64>;
extern template class RangeSet<u128>;

}  // namespace weir::process::filter
