#pragma once

namespace weir::app {

/// From now on the log is rate limited, and a thread of its own waits for stderr. Call it once,
/// when signals are blocked and the workers' cores are known.
void start_live_log();

}  // namespace weir::app
