#pragma once

#include "runtime/engine.hpp"

namespace weir::app {

/// Has jemalloc give memory back to the kernel on threads of its own. A worker that frees much
/// would otherwise do that for milliseconds. Call it before the workers begin.
void purge_heap_in_background(runtime::Cores& cores);

}  // namespace weir::app
