#pragma once

#include <memory>

#include "runtime/driver.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::dpdk {

/// Starts every port, for the inputs and outputs that go `via` one. The EAL must be running, and
/// outlive the driver. Throws `Failure`.
std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared);

}  // namespace weir::drivers::dpdk
