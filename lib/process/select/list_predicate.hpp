#pragma once

#include "process/select/comparison.hpp"
#include "process/select/predicate.hpp"

namespace weir::process::filter {

/// `contains`, for a basicList.
PredicatePtr list_predicate(const Comparison& comparison);

}  // namespace weir::process::filter
