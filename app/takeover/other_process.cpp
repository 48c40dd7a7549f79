#include "app/takeover/other_process.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sched.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "app/daemon/service.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::app::takeover {
namespace {

struct Launch {
    const char* program;
    char* const* arguments;
    int error = 0;
};

/// Runs in the new process, on the memory of the old one, whose calling thread waits meanwhile.
int execute(void* argument) {
    Launch& launch = *static_cast<Launch*>(argument);
    closefrom(STDERR_FILENO + 1);
    execv(launch.program, launch.arguments);
    launch.error = errno;
    return EXIT_FAILURE;
}

}  // namespace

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
    // At a stop, systemd kills at once a main process that was not its own child when it was named.
    const int parent = service::is_managed() ? CLONE_PARENT : 0;
    Launch launch{.program = program.c_str(), .arguments = pointers.data()};
    std::vector<std::max_align_t> stack((256 << 10) / sizeof(std::max_align_t));
    const pid_t id = clone(execute, std::to_address(stack.end()),
                           CLONE_VM | CLONE_VFORK | SIGCHLD | parent, &launch);
    if (const int error = id < 0 ? errno : launch.error; error != 0) {
        if (id > 0) {
            waitpid(id, nullptr, 0);
        }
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
