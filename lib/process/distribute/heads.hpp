#pragma once

#include <deque>
#include <utility>
#include <vector>

#include "record/batch.hpp"

namespace weir::process::distribute {

/// What gathered records have in common with the others of their source and template. It is kept
/// once for all gatherings, and looked up once for a run.
class Heads {
public:
    struct Head {
        record::Envelope envelope;
        const ipfix::Layout* layout = nullptr;  // null while it is free
        u64 used = 0;
    };

    /// Without `keeps_arrival`, the records of a source's messages may join one run.
    explicit Heads(bool keeps_arrival) : keeps_arrival_(keeps_arrival) {}

    /// `time` is any number that never falls. The flag tells whether the head is new.
    std::pair<u32, bool> find(const ipfix::Layout& layout, const record::Envelope& envelope,
                              u64 time);

    const Head& operator[](u32 index) const { return heads_[index]; }

    /// Frees those that were last found before this time.
    void forget_before(u64 time);

private:
    struct Kept {
        ipfix::LayoutPtr layout;
        u64 used = 0;
    };

    void keep_alive(const ipfix::Layout& layout, u64 time);

    bool keeps_arrival_;
    std::vector<Head> heads_;
    std::vector<u32> free_;
    std::deque<std::pair<u64, u32>> checks_;  // for each head in use, a time at which it was
    std::vector<u32> recent_;                 // by source and template
    std::vector<Kept> layouts_;
};

}  // namespace weir::process::distribute
