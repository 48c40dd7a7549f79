#pragma once

#include "process/step.hpp"

namespace weir::process::restate {

/// Leaves a flow that has fields for both IPv4 and IPv6 addresses only those that it uses, as
/// nfcapd would show the empty ones.
std::unique_ptr<Stage> make_family_stage(const StageContext& context);

}  // namespace weir::process::restate
