#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process::modify {

/// Multiplies the traffic counters of each record by its sampling rate, which is 1 from then on.
std::unique_ptr<Stage> make_scale_stage(const StageContext& context);

}  // namespace weir::process::modify
