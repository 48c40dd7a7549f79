// The sampling techniques of the Intermediate Flow Selection Process (RFC 7014). Each source is
// sampled by itself, so the result does not depend on which sources share a worker.
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_sample(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
