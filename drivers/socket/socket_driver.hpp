#pragma once

#include <memory>

#include "drivers/socket/listening_sockets.hpp"
#include "runtime/driver.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::socket {

/// For every input and output that uses the kernel's sockets.
std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared,
                                             ListeningSockets& sockets);

/// Throws `Failure`.
SharedSocket bind_input(const config::Input& input, ListeningSockets& sockets);

/// Reads all certificates and keys, and opens nothing. Throws `ConfigError`.
void check_certificates(const config::Config& config);

}  // namespace weir::drivers::socket
