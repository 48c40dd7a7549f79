#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/types.hpp"

namespace weir::process::filter {

/// A hash set of strings that is probed a batch at a time, so that the cache misses of a long list
/// overlap. Traffic never adds to it, so its hash needs no secret.
class StringSet {
public:
    /// Throws `BadValue` once the strings take 4 GiB.
    void insert(std::string_view value);

    bool empty() const { return count_ == 0; }

    template <class Visit>
    void for_each(const Visit& visit) const {
        for (const Slot& slot : slots_) {
            if (slot.offset != vacant) {
                visit(std::string_view(text_).substr(slot.offset, slot.size));
            }
        }
    }

    /// Says for each of at most a batch of values whether it is in the set.
    void look_up(std::span<const Bytes> values, bool* listed) const;

private:
    static constexpr u32 vacant = ~u32{0};

    struct Slot {
        u32 hash = 0;
        u32 offset = vacant;  // into `text_`
        u32 size = 0;
    };

    /// The slot that holds `value`, or the vacant one where it belongs.
    std::size_t find(std::string_view value, u32 hash) const;
    std::size_t wrap(std::size_t position) const { return position & (slots_.size() - 1); }
    void grow();

    std::vector<Slot> slots_ = std::vector<Slot>(64);  // a power of two, at most half full
    std::string text_;                                 // all strings, back to back
    std::size_t count_ = 0;
};

}  // namespace weir::process::filter
