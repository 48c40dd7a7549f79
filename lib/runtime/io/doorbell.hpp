#pragma once

#include <atomic>

#include "core/types.hpp"

namespace weir::runtime {

/// Lets any thread end the sleep of one. A ring that comes before the sleep ends the next.
class alignas(cache_line) Doorbell : Pinned {
public:
    /// This makes a system call only if the thread is asleep.
    void ring() {
        if (state_.exchange(rung) == asleep) {
            wake();
        }
    }

    /// `deadline` is in nanoseconds on the steady clock. It may return early for no reason.
    void sleep_until(u64 deadline);

private:
    static constexpr u32 quiet = 0;
    static constexpr u32 rung = 1;
    static constexpr u32 asleep = 2;

    void wake();

    std::atomic<u32> state_ = quiet;
};

/// The start of the next millisecond. Threads that sleep until then share one timer interrupt.
u64 next_tick();

}  // namespace weir::runtime
