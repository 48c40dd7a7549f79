#pragma once

#include <memory>

#include "config/config.hpp"
#include "deliver/conduit.hpp"

namespace weir::drivers::socket {

/// The way to a collector by TCP, SCTP, TLS or DTLS. Throws `Failure` or `ConfigError`.
std::unique_ptr<deliver::Conduit> make_conduit(const config::Output& output,
                                               const ipfix::Registry& registry,
                                               CounterGroup& counters);

}  // namespace weir::drivers::socket
