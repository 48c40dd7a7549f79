#pragma once

namespace weir::drivers::dpdk {

/// Passes DPDK's messages through Weir's log from now on. A poll-mode driver may log from a worker,
/// which must not hang on stderr.
void relay_log();

}  // namespace weir::drivers::dpdk
