#pragma once

#include "process/step.hpp"

namespace weir::process::restate {

/// Whether flows have the traffic of their other direction as reverse delta counters (RFC 5103).
bool has_reverse_traffic(const ipfix::Layout& layout);

/// For formats whose records have one direction. It passes each record on as it is, and then the
/// traffic of its other direction, if it has any, as a flow of its own.
std::unique_ptr<Stage> make_uniflow_stage(const StageContext& context);

}  // namespace weir::process::restate
