#include "app/daemon/service.hpp"

#include <fmt/format.h>
#include <systemd/sd-daemon.h>

#include <chrono>
#include <cstdlib>
#include <mutex>

#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::app::service {
namespace {

void notify(const std::string& assignments, bool is_last = false) {
    static std::mutex mutex;
    static bool has_ended = false;
    const std::scoped_lock lock(mutex);
    if (has_ended) {
        return;
    }
    has_ended = is_last;
    if (const int result = sd_notify(0, assignments.c_str()); result < 0) {
        log::warning("cannot notify the service manager: " + error_text(-result));
    }
}

}  // namespace

bool is_managed() {
    return secure_getenv("NOTIFY_SOCKET") != nullptr;
}

void ready(std::string_view status) {
    notify("READY=1\nSTATUS=" + printable(status.substr(0, status.find('\n'))));
}

void reloading() {
    const auto now = std::chrono::duration_cast<std::chrono::microseconds>(
        std::chrono::steady_clock::now().time_since_epoch());
    notify(fmt::format("RELOADING=1\nMONOTONIC_USEC={}\nSTATUS=Reloading", now.count()));
}

void hand_over(pid_t process) {
    notify(fmt::format("MAINPID={}", process));
}

void stopping() {
    notify("STOPPING=1\nSTATUS=Flushing", true);
}

}  // namespace weir::app::service
