#pragma once

#include <vector>

#include "process/aggregate/plan.hpp"

namespace weir::process::aggregate {

/// Finds the largest rows of a table, and combines all others into one.
class TopRows {
public:
    explicit TopRows(const Plan& plan) : plan_(plan) {}

    /// The row must stay where it is.
    void offer(const u64* row);

    /// After the last offer: puts `best` in order, the largest first.
    void finish();
    void clear() {
        best.clear();
        remainder.clear();
    }

    std::vector<const u64*> best;
    std::vector<u64> remainder;  // empty if there is none

private:
    bool outranks(const u64* one, const u64* other) const;
    void add_to_remainder(const u64* row);

    const Plan& plan_;
};

}  // namespace weir::process::aggregate
