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

    /// After the last offer: does a slice of putting `best` in order, the largest first. Returns
    /// whether that is done.
    bool sort_some();
    void clear() {
        best.clear();
        remainder.clear();
        sorted_ = 0;
    }

    std::vector<const u64*> best;
    std::vector<u64> remainder;  // empty if there is none

private:
    bool outranks(const u64* one, const u64* other) const;
    void add_to_remainder(const u64* row);

    const Plan& plan_;
    std::ptrdiff_t sorted_ = 0;  // at the end of `best`
};

}  // namespace weir::process::aggregate
