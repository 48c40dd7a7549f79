#pragma once

namespace weir::app {

/// Has jemalloc give memory back to the kernel on threads of its own. A worker that frees much
/// would otherwise do that for milliseconds. Call it once the workers' cores are reserved.
void purge_heap_in_background();

}  // namespace weir::app
