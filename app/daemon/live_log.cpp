#include "app/daemon/live_log.hpp"

#include "core/log.hpp"
#include "drivers/dpdk/log_relay.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::app {

void start_live_log() {
    log::start_queueing();
    runtime::start_side_thread("weir-log", log::write_queued).detach();
    drivers::dpdk::relay_log();
}

}  // namespace weir::app
