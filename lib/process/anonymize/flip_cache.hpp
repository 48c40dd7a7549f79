#pragma once

#include <array>
#include <span>
#include <vector>

#include "core/types.hpp"

namespace weir::process::anonymize {

inline constexpr std::size_t flips_at_once = 128;

/// The bits that Crypto-PAn flips in recent addresses or prefixes. A few servers, subscribers and
/// next hops are in most flows, and a look-up costs a fraction of the encryptions.
template <class Bits>
class FlipCache {
public:
    /// Writes the flips of up to `flips_at_once` keys. `work_out(keys, flips)` does that for those
    /// that the cache lacks, or for all if it is null.
    template <class WorkOut>
    static void find(FlipCache* cache, std::span<const Bits> keys, Bits* flips,
                     const WorkOut& work_out) {
        if (cache == nullptr) {
            work_out(keys, flips);
            return;
        }
        if (cache->entries_.empty()) [[unlikely]] {
            Entry zero{};
            work_out({&zero.key, 1}, &zero.flips);
            cache->entries_.resize(slots, zero);
        }
        Entry* const entries = cache->entries_.data();
        std::array<Bits, flips_at_once> missed;
        std::array<u32, flips_at_once> places;
        std::size_t count = 0;
        for (u32 i = 0; i < keys.size(); ++i) {
            const Bits key = keys[i];
            const Entry& entry = entries[slot_of(key)];
            flips[i] = entry.flips;
            missed[count] = key;
            places[count] = i;
            count += entry.key != key ? 1 : 0;
        }
        std::array<Bits, flips_at_once> fresh;
        work_out({missed.data(), count}, fresh.data());
        for (std::size_t i = 0; i < count; ++i) {
            entries[slot_of(missed[i])] = {.key = missed[i], .flips = fresh[i]};
            flips[places[i]] = fresh[i];
        }
    }

private:
    struct Entry {
        Bits key;
        Bits flips;
    };

    static constexpr unsigned slot_bits = 12;
    static constexpr std::size_t slots = std::size_t{1} << slot_bits;

    static std::size_t slot_of(Bits key) {
        constexpr u64 odd = 0x9E3779B97F4A7C15;
        const auto high = static_cast<u64>(u128{key} >> 64);
        return ((high * odd) + static_cast<u64>(key)) * odd >> (64 - slot_bits);
    }

    std::vector<Entry> entries_;  // from its first use; all are true, at first of the key 0
};

}  // namespace weir::process::anonymize
