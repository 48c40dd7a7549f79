#pragma once

#include <vector>

#include "core/time.hpp"
#include "ipfix/layout.hpp"

namespace weir::exporting {

/// The template ids that a collector may still hold from the ended streams of a domain. Without
/// withdrawals, each must rest before it gets another meaning (RFC 7011 section 8.4).
class RestingIds {
public:
    static constexpr std::size_t capacity = 4096;

    /// When it is full, the id whose rest ends first gives way.
    void add(u16 id, const ipfix::Layout& layout, Millis until);

    /// Whether the id still means something other than this layout.
    bool bars(u16 id, const ipfix::Layout& layout, Millis now) const;

    void expire(Millis now);

    std::size_t size() const { return entries_.size(); }

private:
    struct Entry {
        Millis until;
        u32 meaning;  // a hash, as a layout belongs to one worker
        u16 id;
    };

    std::vector<Entry> entries_;  // sorted by id
};

}  // namespace weir::exporting
