#pragma once

#include <algorithm>
#include <chrono>
#include <thread>

#include "core/time.hpp"

namespace weir::runtime {

/// How a polling thread waits: it yields at first, and then sleeps for a growing share of the time
/// that it has been idle.
class Backoff {
public:
    /// One that may not sleep only spins, and makes no system call.
    explicit Backoff(bool may_sleep = true) : may_sleep_(may_sleep) {}

    void reset() { idle_since_ = 0; }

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
            std::this_thread::sleep_for(
                std::chrono::nanoseconds(std::min(idle / 8, longest_sleep)));
        }
    }

private:
    bool may_sleep_;
    u64 idle_since_ = 0;
};

}  // namespace weir::runtime
