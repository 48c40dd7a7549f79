#pragma once

#include "app/control/caller.hpp"
#include "runtime/engine.hpp"

namespace weir::app::control {

/// Streams the records that the request asks for, until it has enough, the caller leaves, a reload
/// changes the configuration or Weir ends. Throws `BadValue`, `ConfigError` or `Failure`.
void tap(runtime::Engine& engine, const Request& request, Caller& caller);

}  // namespace weir::app::control
