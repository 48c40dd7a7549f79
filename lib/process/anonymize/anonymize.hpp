// The Intermediate Anonymization Process (RFC 6235).
//
// The policy decides on each element. A stage writes the records without the fields that it
// removes, and changes the others in place. Outputs ask the policy how to hide origins, and what to
// say in Anonymization Records.
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_anonymize(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
