#pragma once

#include <atomic>

#include "runtime/worker/barrier.hpp"
#include "runtime/worker/worker_calls.hpp"

namespace weir::runtime {

/// How the workers are reached, and keep in step while they end.
class Signals {
public:
    explicit Signals(u32 workers) : shutdown(workers), calls(workers) {}

    /// Keeps the workers from beginning to end, unless they have.
    class Reprieve : Pinned {
    public:
        explicit Reprieve(Signals& signals)
            : signals_(signals), is_granted_(signals.leave_running(Phase::reloading)) {}
        ~Reprieve() {
            if (is_granted_) {
                signals_.phase_ = Phase::running;
            }
        }
        explicit operator bool() const { return is_granted_; }

    private:
        Signals& signals_;
        bool is_granted_;
    };

    /// False during a reprieve.
    bool begin_to_end() { return leave_running(Phase::ending) || phase_ == Phase::ending; }

    std::atomic<bool> abort = false;  // something has failed: end at once
    Barrier shutdown;
    WorkerCalls calls;

private:
    enum class Phase : u8 { running, reloading, ending };

    bool leave_running(Phase next) {
        Phase expected = Phase::running;
        return phase_.compare_exchange_strong(expected, next);
    }

    std::atomic<Phase> phase_ = Phase::running;
};

}  // namespace weir::runtime
