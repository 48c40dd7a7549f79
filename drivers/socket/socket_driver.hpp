#pragma once

#include <memory>

#include "runtime/driver.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::socket {

/// Opens every input and output that uses the kernel's sockets. Throws `Failure` or `ConfigError`.
std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared);

/// Reads all certificates and keys, and opens nothing. Throws `ConfigError`.
void check_certificates(const config::Config& config);

}  // namespace weir::drivers::socket
