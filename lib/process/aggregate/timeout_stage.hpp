#pragma once

#include <memory>

#include "process/aggregate/plan.hpp"
#include "process/common/routed_stage.hpp"

namespace weir::process::aggregate {

/// Temporal composition (RFC 6183 section 5.3.2.3): rows go to the owner of their key, which joins
/// them until a timeout, and then sends the flow to the home worker.
std::unique_ptr<Stage> make_timeout_stage(const Plan& plan, Routes& routes,
                                          const StageContext& context);

}  // namespace weir::process::aggregate
