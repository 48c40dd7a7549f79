#pragma once

#include <future>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "runtime/io/io_pool.hpp"

namespace weir::drivers::socket {

struct Resolution {
    std::vector<net::Endpoint> endpoints;
    std::string error;  // if there are none
};

/// The addresses of a link. For a name, it may take long.
Resolution resolve(const std::string& host, const net::Endpoint& endpoint);

/// The same as a task of its own, which may outlive the asker.
std::future<Resolution> resolve_aside(runtime::IoPool& pool, const std::string& host,
                                      const net::Endpoint& endpoint);

/// Where an input listens. Throws `Failure`.
net::Endpoint local_endpoint(const config::Link& link);

}  // namespace weir::drivers::socket
