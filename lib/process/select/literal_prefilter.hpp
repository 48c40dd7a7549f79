#pragma once

#include <absl/container/flat_hash_map.h>

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/endian.hpp"

namespace weir::process::filter {

/// Divides patterns into groups, and tells which of those a value can match at all. Most patterns
/// spell out a few octets that every match must hold, and most values hold none of those.
///
/// That costs less than starting a scan, and small groups scan faster than a large one: Hyperscan
/// goes by the ends of literals, and in a list of host names these are all alike.
class LiteralPrefilter {
public:
    using Groups = u64;  // a bit for each

    explicit LiteralPrefilter(std::span<const std::string> patterns);

    /// The positions of the patterns in each group.
    const std::vector<std::vector<u32>>& groups() const { return groups_; }

    /// False only if `groups_for` would give none.
    bool may_match(Bytes value) const {
        if (always_ != 0) {
            return true;
        }
        u64 found = 0;
        for (std::size_t at = 0; at + sizeof(Gram) <= value.size(); at += stride_) {
            const Place place = place_of(gram_at(value, at));
            found |= words_[place.word] >> place.one & words_[place.word] >> place.other;
        }
        return (found & 1) != 0;
    }

    Groups groups_for(Bytes value) const;

private:
    using Gram = u32;

    /// Two bits of one word, in a Bloom filter.
    struct Place {
        u64 word;
        u64 one;
        u64 other;
    };

    /// Letter case makes no difference, as a pattern may ignore it.
    static Gram gram_at(Bytes text, std::size_t at) {
        return load_raw<Gram>(&text[at]) | 0x20202020;
    }

    Place place_of(Gram gram) const {
        const u64 hash = gram * 0x9E3779B97F4A7C15;
        return {.word = hash >> 44 & mask_, .one = hash >> 38 & 63, .other = hash >> 32 & 63};
    }

    void file(std::string_view key, Groups group);

    std::vector<std::vector<u32>> groups_;
    Groups always_ = 0;  // that of the patterns which spell out too little
    /// So many neighbouring grams of each pattern are filed, so one of them is always looked at.
    std::size_t stride_ = 1;
    absl::flat_hash_map<Gram, Groups> by_gram_;
    std::vector<u64> words_;  // of the filter in front of that
    u64 mask_ = 0;
};

}  // namespace weir::process::filter
