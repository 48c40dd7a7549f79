#pragma once

#include <functional>
#include <ranges>

namespace weir {

/// As `std::ranges::lower_bound`, but without a branch on the keys. Which template a datagram has
/// is as good as random, so such a branch would often be mispredicted.
template <std::ranges::random_access_range Range, class Key, class KeyOf>
auto first_not_below(Range& range, Key key, KeyOf key_of) {
    auto first = std::ranges::begin(range);
    auto size = std::ranges::ssize(range);
    for (; size > 1; size -= size / 2) {
        first += (size / 2) * (std::invoke(key_of, first[(size / 2) - 1]) < key);
    }
    return size == 0 ? first : first + (std::invoke(key_of, *first) < key);
}

}  // namespace weir
