#pragma once

#include <algorithm>
#include <thread>

#include "core/time.hpp"
#include "runtime/io/doorbell.hpp"

namespace weir::runtime {

/// How an idle worker waits: it yields at first, and then sleeps for a growing share of the time
/// that it has been idle.
class Backoff {
public:
    /// One that may not sleep only spins, and makes no system call.
    Backoff(Doorbell& doorbell, bool may_sleep) : doorbell_(doorbell), may_sleep_(may_sleep) {}

    void allow_sleep(bool may_sleep) { may_sleep_ = may_sleep; }

    void reset() {
        idle_since_ = 0;
        idle_turns_ = 0;
    }

    /// For a worker whose work all comes through queues that hold more than a millisecond of it, or
    /// else ring. It need not yield, and sleeps until its clock moves.
    void wait_for_queues() {
        // One turn may only clear the way for the next.
        constexpr u64 turns_before_sleep = 2;
        if (!may_sleep_) {
            wait();
        } else if (++idle_turns_ > turns_before_sleep) {
            doorbell_.sleep_until(next_tick());
            idle_turns_ = 0;
        }
    }

    void wait() {
        if (!may_sleep_) {
            __builtin_ia32_pause();
            return;
        }
        // Waking costs up to 30 µs in a virtual machine, which shorter sleeps would make over 5% of
        // a core. 4096 descriptors hold the longest sleep's full-sized frames at 40 GbE.
        constexpr u64 yield_for = 50'000;
        constexpr u64 longest_sleep = 1'000'000;
        const u64 now = steady_nanoseconds();
        idle_since_ = idle_since_ == 0 ? now : idle_since_;
        if (const u64 idle = now - idle_since_; idle < yield_for) {
            std::this_thread::yield();
        } else {
            doorbell_.sleep_until(now + std::min(idle / 8, longest_sleep));
        }
    }

private:
    Doorbell& doorbell_;
    bool may_sleep_;
    u64 idle_since_ = 0;
    u64 idle_turns_ = 0;
};

}  // namespace weir::runtime
