// Adds fields from outside tables (RFC 6183 section 5.3.2.5).
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_enrich(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
