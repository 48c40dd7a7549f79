// Changes which fields a flow record has.
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_modify(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
