#pragma once

#include <memory>

#include "config/config.hpp"
#include "runtime/output/transport.hpp"

namespace weir::drivers::socket {

/// The way to a collector by TCP, SCTP, TLS or DTLS. Throws `Failure` or `ConfigError`.
std::unique_ptr<runtime::Transport> make_transport(const config::Output& output,
                                                   runtime::IoPool& pool, CounterGroup& counters);

}  // namespace weir::drivers::socket
