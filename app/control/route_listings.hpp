#pragma once

#include "app/control/protocol.hpp"
#include "runtime/engine.hpp"

namespace weir::app::control {

/// The routers and their peers, or with an address the route that each router gives for it. Throws
/// `BadValue`.
std::string list_routes(runtime::Engine& engine, const Request& request);

}  // namespace weir::app::control
