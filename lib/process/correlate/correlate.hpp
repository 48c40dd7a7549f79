// Derives delays, differences and ratios from pairs of records (RFC 6183 section 5.3.2.5).
//
// The owner of a key pairs what the ingress and the egress point saw. An egress record waits on its
// own worker for that, and then gets its values (results).
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_correlate(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
