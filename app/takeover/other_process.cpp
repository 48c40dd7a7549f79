#include "app/takeover/other_process.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>

#include "core/error.hpp"
#include "core/text.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::app::takeover {

// Before 2.37, the C library's header of these calls cannot be used from C++.
OtherProcess::OtherProcess(pid_t id)
    : id_(id), handle_(static_cast<int>(syscall(SYS_pidfd_open, id, 0))) {}

pid_t OtherProcess::peer_of(const Descriptor& socket) {
    ucred peer{};
    socklen_t size = sizeof peer;
    getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size);
    return peer.pid;
}

OtherProcess OtherProcess::start(const std::string& program, std::vector<std::string> arguments) {
    std::vector<char*> pointers;
    std::ranges::transform(arguments, std::back_inserter(pointers),
                           [](std::string& each) { return each.data(); });
    pointers.push_back(nullptr);
    // The child has the processors of the calling thread.
    sched_setaffinity(0, sizeof(cpu_set_t), &runtime::process_cpus());
    posix_spawn_file_actions_t actions{};
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    pid_t id = 0;
    const int error =
        posix_spawn(&id, program.c_str(), &actions, nullptr, pointers.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0) {
        throw Failure(fmt::format("cannot start {}: {}", quote(program), error_text(error)));
    }
    return OtherProcess(id);
}

bool OtherProcess::ends_within(Millis duration) const {
    pollfd ended{.fd = handle_.get(), .events = POLLIN};
    return !handle_.is_open() || poll(&ended, 1, static_cast<int>(duration)) > 0;
}

void OtherProcess::kill() const {
    syscall(SYS_pidfd_send_signal, handle_.get(), SIGKILL, nullptr, 0);
}

}  // namespace weir::app::takeover
