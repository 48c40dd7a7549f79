#pragma once

#include "process/step.hpp"

namespace weir::process::restate {

struct Deltas {
    /// They then replace the counters that they come from. Otherwise they are only added, to the
    /// flows of firewalls.
    bool are_for_all = false;
    bool are_for_nfacctd = false;
};

/// Gives flows their traffic as octetDeltaCount and packetDeltaCount, and the reverse of those,
/// which every collector adds up.
std::unique_ptr<Stage> make_delta_stage(const StageContext& context, Deltas deltas);

}  // namespace weir::process::restate
