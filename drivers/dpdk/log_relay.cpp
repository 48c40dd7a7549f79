#include "drivers/dpdk/log_relay.hpp"

#include <rte_log.h>

#include <cstdio>

#include "core/log.hpp"

namespace weir::drivers::dpdk {
namespace {

/// DPDK flushes its stream after each message, on the thread that logs.
ssize_t relay_message(void* /*cookie*/, const char* text, std::size_t size) {
    const auto level = static_cast<u32>(rte_log_cur_msg_loglevel());
    std::string_view message(text, size);
    message.remove_suffix(message.ends_with('\n') ? 1 : 0);
    log::relay(level <= RTE_LOG_ERR       ? log::Level::error
               : level == RTE_LOG_WARNING ? log::Level::warning
                                          : log::Level::info,
               message);
    if (level <= RTE_LOG_CRIT) {
        log::flush();  // DPDK is about to abort
    }
    return static_cast<ssize_t>(size);
}

}  // namespace

void relay_log() {
    static std::FILE* const stream = fopencookie(nullptr, "w", {.write = relay_message});
    rte_openlog_stream(stream);
}

}  // namespace weir::drivers::dpdk
