#pragma once

#include <atomic>
#include <csignal>
#include <functional>
#include <thread>

#include "app/daemon/reloader.hpp"
#include "runtime/engine.hpp"

namespace weir::app {

/// Keeps SIGINT, SIGTERM and SIGHUP for the control thread. Call it before any thread starts.
void block_signals();

/// For when there is no control thread. It waits for whole seconds.
bool is_told_to_end_within(Millis duration);

/// The ordinary thread beside the workers. It takes the signals, and calls `tick` at the given
/// period from when all workers are ready.
class ControlThread : Pinned {
public:
    ControlThread(runtime::Engine& engine, Millis period, std::function<void()> tick,
                  Reloader* reloader = nullptr);
    ~ControlThread();

private:
    void handle(const siginfo_t& signal);

    runtime::Engine& engine_;
    Reloader* reloader_;
    bool stopping_ = false;
    std::atomic<bool> done_ = false;
    std::thread thread_;
};

}  // namespace weir::app
