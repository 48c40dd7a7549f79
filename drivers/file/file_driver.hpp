#pragma once

#include <memory>

#include "runtime/driver.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::file {

/// Opens every `file:` input and output. Throws `Failure`.
std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared);

}  // namespace weir::drivers::file
