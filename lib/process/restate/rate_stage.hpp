#pragma once

#include "process/step.hpp"

namespace weir::process::restate {

/// Takes what exporters say of their rates out of the records, so that only the output states them.
/// Unless it is `for_all`, that is done only where the exporter's word is wrong.
std::unique_ptr<Stage> make_rate_stage(const StageContext& context, bool for_all);

}  // namespace weir::process::restate
