#pragma once

#include <bit>
#include <utility>

#include "core/hash.hpp"
#include "core/types.hpp"

namespace weir {

/// An unpredictable number.
u64 secret();

/// Stands in for a key of any length. It starts from a secret, so that nobody can make two keys
/// agree, and by chance they do not.
struct Digest {
    u64 high = 0;
    u64 low = 0;

    static Digest from_secret() { return {.high = secret(), .low = secret()}; }

    /// For digests that other processes must arrive at too.
    static Digest well_known() { return {.high = 0x243F6A8885A308D3, .low = 0x13198A2E03707344}; }

    void add(u64 word) {
        high = hash_word(high, word);
        low = hash_word(low + high, std::rotl(word, 32));
    }
    void add(Bytes octets);
    void add(const Digest& other) {
        add(other.high);
        add(other.low);
    }
    /// Several of these in a row give the same in any order.
    void add_unordered(const Digest& other) {
        high += other.high;
        low += other.low;
    }

    bool operator==(const Digest&) const = default;

    template <class State>
    friend State AbslHashValue(State state, const Digest& digest) {
        return State::combine(std::move(state), digest.low);
    }
};

}  // namespace weir
