// Pairs the two directions of a flow (RFC 5103). Both come from one Observation Domain, and so are
// on one worker.
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_biflow(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
