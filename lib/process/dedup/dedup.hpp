// Counts a flow once, however many Observation Points saw it (RFC 7015 section 6.4).
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_dedup(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
