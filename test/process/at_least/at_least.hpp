// Passes the flows that have at least so much of a counter.
#pragma once

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_at_least(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
