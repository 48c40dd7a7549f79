#include "process/select/literal_prefilter.hpp"

#include <algorithm>
#include <bit>
#include <iterator>
#include <utility>

#include "process/select/pattern_literals.hpp"

namespace weir::process::filter {
namespace {

constexpr std::size_t shortest_key = 4;
constexpr std::size_t longest_key = 7;
constexpr std::size_t smallest_group = 128;
constexpr std::size_t most_groups = 63;

struct Pattern {
    u32 position = 0;
    std::vector<Literals> alternatives;
    std::vector<std::string> keys;  // a part of a literal of each of those

    std::size_t longest_possible_key() const {
        std::size_t size = longest_key;
        for (const Literals& literals : alternatives) {
            size = std::min(size, std::ranges::max(literals, {}, &std::string::size).size());
        }
        return size;
    }
};

/// Every `size` neighbouring octets of the literals.
std::vector<std::string_view> windows_of(const Literals& literals, std::size_t size) {
    std::vector<std::string_view> windows;
    for (const std::string_view literal : literals) {
        for (std::size_t at = 0; at + size <= literal.size(); ++at) {
            windows.push_back(literal.substr(at, size));
        }
    }
    return windows;
}

/// What is common in the patterns, such as ".com", is taken to be common in the values too.
void choose_keys(std::span<Pattern> patterns, std::size_t size) {
    std::vector<double> pair_counts(1 << 16);
    for (const Pattern& pattern : patterns) {
        for (const Literals& literals : pattern.alternatives) {
            for (const std::string_view pair : windows_of(literals, 2)) {
                ++pair_counts[load16(as_bytes(pair).data())];
            }
        }
    }
    const auto commonness = [&](std::string_view key) {
        double product = 1;
        for (std::size_t at = 0; at + 1 < key.size(); ++at) {
            product *= pair_counts[load16(&as_bytes(key)[at])];
        }
        return product;
    };
    for (Pattern& pattern : patterns) {
        for (const Literals& literals : pattern.alternatives) {
            pattern.keys.emplace_back(std::ranges::min(windows_of(literals, size), {}, commonness));
        }
    }
}

}  // namespace

LiteralPrefilter::LiteralPrefilter(std::span<const std::string> patterns) {
    std::vector<Pattern> keyed;
    std::vector<u32> others;
    std::size_t key_size = longest_key;
    for (u32 position = 0; position < patterns.size(); ++position) {
        Pattern pattern{.position = position, .alternatives = literals_of(patterns[position])};
        if (const std::size_t size = pattern.longest_possible_key(); size < shortest_key) {
            others.push_back(position);
        } else {
            key_size = std::min(key_size, size);
            keyed.push_back(std::move(pattern));
        }
    }
    if (!others.empty()) {
        // Every value is scanned anyway, and a few more patterns add little to that.
        if (keyed.size() <= smallest_group) {
            std::ranges::transform(std::exchange(keyed, {}), std::back_inserter(others),
                                   &Pattern::position);
        }
        groups_.push_back(std::move(others));
        always_ = 1;
    }
    stride_ = key_size - sizeof(Gram) + 1;
    words_.resize(std::bit_ceil(std::clamp<std::size_t>(keyed.size() * stride_ / 2, 64, 1 << 20)));
    mask_ = words_.size() - 1;

    // Patterns with the same key share a group, so that a value needs few.
    choose_keys(keyed, key_size);
    std::ranges::stable_sort(keyed, {}, &Pattern::keys);
    const std::size_t group_size = std::max(smallest_group, (keyed.size() / most_groups) + 1);
    for (std::size_t i = 0; i < keyed.size(); ++i) {
        if (i == 0 || (groups_.back().size() >= group_size && keyed[i].keys != keyed[i - 1].keys)) {
            groups_.emplace_back();
        }
        groups_.back().push_back(keyed[i].position);
        for (const std::string& key : keyed[i].keys) {
            file(key, Groups{1} << (groups_.size() - 1));
        }
    }
}

void LiteralPrefilter::file(std::string_view key, Groups group) {
    for (std::size_t at = 0; at < stride_; ++at) {
        const Gram gram = gram_at(as_bytes(key), at);
        const Place place = place_of(gram);
        words_[place.word] |= u64{1} << place.one | u64{1} << place.other;
        by_gram_[gram] |= group;
    }
}

LiteralPrefilter::Groups LiteralPrefilter::groups_for(Bytes value) const {
    Groups groups = always_;
    for (std::size_t at = 0; at + sizeof(Gram) <= value.size() && !by_gram_.empty();
         at += stride_) {
        const Gram gram = gram_at(value, at);
        const Place place = place_of(gram);
        if ((words_[place.word] >> place.one & words_[place.word] >> place.other & 1) != 0) {
            const auto found = by_gram_.find(gram);
            groups |= found == by_gram_.end() ? 0 : found->second;
        }
    }
    return groups;
}

}  // namespace weir::process::filter
