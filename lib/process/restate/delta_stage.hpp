#pragma once

#include "process/step.hpp"

namespace weir::process::restate {

struct Deltas {
    bool are_for_all = false;             // or else only for the flows of firewalls
    bool replace_counters = false;        // that they come from
    bool have_outgoing_counters = false;  // beside them, as the format can hold those
    bool are_for_nfacctd = false;
};

/// Gives flows their traffic as octetDeltaCount and packetDeltaCount, and the reverse of those,
/// which every collector adds up.
std::unique_ptr<Stage> make_delta_stage(const StageContext& context, Deltas deltas);

}  // namespace weir::process::restate
