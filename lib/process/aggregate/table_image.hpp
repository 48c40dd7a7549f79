// A table of an open interval, as it is saved. All numbers are big-endian:
//
//   "WEIRTABL", the version (4 octets), the label, blocks, and the XXH64 of all that (8)
//   label: seed (8), start (8), two marks (16 each), the size of the name (2), the name
//   block: the number of the table (2), a count (2), and so many rows
//
// A row is its words, and then its texts. The word of a text holds only its size and kind.
#pragma once

#include <array>
#include <functional>
#include <string>
#include <vector>

#include "core/digest.hpp"
#include "process/aggregate/aggregates.hpp"

namespace weir::process::aggregate {

struct TableLabel {
    u64 seed = 0;  // under which its texts and members became digests
    Millis start = 0;
    /// Of the step with all that leads to it, and of the step with all that follows it.
    std::array<Digest, 2> marks;
    std::string name;  // of the step, for people
};

struct TableImage {
    TableLabel label;
    std::vector<std::vector<u8>> blocks;

    /// Stops at the first piece that is refused, and then returns false.
    bool write(const std::function<bool(Bytes)>& take) const;
};

/// Copies a table a slice at a time, while it may be taking rows. So each row is as it was at some
/// moment of the copying.
class TableCopier {
public:
    explicit TableCopier(const Plan& plan) : plan_(plan), tables_left_(plan.sets.size() + 1) {}

    /// True when the copy is whole.
    bool copy_some(const Aggregates& aggregates);

    std::vector<std::vector<u8>> blocks;

private:
    const Plan& plan_;
    std::size_t tables_left_;  // the sets go first, so that each member has its row
    u32 next_row_ = 0;
    std::optional<u32> end_;
};

struct SavedTable {
    TableLabel label;
    Bytes blocks;

    /// Throws `BadValue`.
    static SavedTable parse(Bytes image);

    /// For a plan that has one of its marks, and its seed.
    void merge_into(Aggregates& aggregates, const Plan& plan) const;
};

}  // namespace weir::process::aggregate
