// Distribution by content: how the records of one source reach the pipelines that take from it.
#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <vector>

#include "process/distribute/branch_index.hpp"
#include "process/select/filter.hpp"

namespace weir::process::distribute {

struct Branch {
    const filter::Filter* filter = nullptr;  // if the pipeline begins with a `select`
    std::optional<filter::Guard> guard;
    bool is_private = false;

    bool selects_by_owner() const { return guard && !guard->is_about_kind(); }
};

/// What the switches of all workers share.
struct Plan {
    /// Takes the first filter of each pipeline, or null.
    explicit Plan(std::span<const filter::Filter* const> filters);

    /// Or else each pipeline simply gets every batch.
    bool needs_switch() const {
        return index || std::ranges::any_of(branches, &Branch::is_private);
    }

    std::vector<Branch> branches;
    std::optional<BranchIndex> index;  // of the branches with a guard, if there are enough
    std::size_t indexed = 0;
    bool needs_arrival = true;  // unless records go from the filters straight to outputs
};

}  // namespace weir::process::distribute
