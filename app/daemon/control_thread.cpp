#include "app/daemon/control_thread.hpp"

#include <pthread.h>

#include <csignal>
#include <cstdlib>
#include <utility>

#include "core/log.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::app {
namespace {

constexpr int wake_signal = SIGUSR2;

sigset_t handled_signals() {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int signal : {SIGINT, SIGTERM, SIGHUP, wake_signal}) {
        sigaddset(&signals, signal);
    }
    return signals;
}

}  // namespace

void block_signals() {
    sigset_t signals = handled_signals();
    // A closed pipe or a size limit is then a write error, which is counted.
    sigaddset(&signals, SIGPIPE);
    sigaddset(&signals, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    runtime::process_cpus();
}

bool is_told_to_end_within(Millis duration) {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    const timespec timeout{.tv_sec = static_cast<time_t>(duration / second)};
    return sigtimedwait(&signals, nullptr, &timeout) > 0;
}

ControlThread::ControlThread(runtime::Engine& engine, Millis period, std::function<void()> tick,
                             Reloader* reloader)
    : engine_(engine), reloader_(reloader) {
    thread_ = runtime::start_side_thread("weir-control", [this, period, tick = std::move(tick)] {
        const sigset_t signals = handled_signals();
        while (!done_) {
            const bool ready = engine_.is_ready();
            if (ready) {
                tick();
            }
            const Millis wait = ready ? period : 1;
            const timespec timeout{.tv_sec = static_cast<time_t>(wait / second),
                                   .tv_nsec = static_cast<long>(wait % second * 1'000'000)};
            if (siginfo_t signal{}; sigtimedwait(&signals, &signal, &timeout) > 0) {
                handle(signal);
            }
        }
    });
}

ControlThread::~ControlThread() {
    done_ = true;
    pthread_kill(thread_.native_handle(), wake_signal);
    thread_.join();
}

void ControlThread::handle(const siginfo_t& signal) {
    if (signal.si_signo == SIGHUP && reloader_ != nullptr) {
        reloader_->request(signal.si_code == SI_KERNEL
                               ? "SIGHUP from the terminal"
                               : "SIGHUP from " + describe_process(signal.si_uid, signal.si_pid));
    } else if (signal.si_signo == SIGINT || signal.si_signo == SIGTERM) {
        log::always(log::Level::info,
                    std::exchange(stopping_, true)
                        ? "still flushing records or saving state; only SIGKILL stops Weir sooner"
                        : "stopping");
        engine_.shared().is_told_to_end = true;
        engine_.stop();
    }
}

}  // namespace weir::app
