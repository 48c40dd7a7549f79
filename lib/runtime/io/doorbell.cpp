#include "runtime/io/doorbell.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <ctime>

#include "core/time.hpp"

namespace weir::runtime {

/// The kernel is given the time that is left, as a preloaded library may have shifted our clock.
void Doorbell::sleep_until(u64 deadline) {
    if (const u64 now = steady_nanoseconds(); state_.exchange(asleep) != rung && now < deadline) {
        const timespec left{.tv_sec = static_cast<time_t>((deadline - now) / billion),
                            .tv_nsec = static_cast<long>((deadline - now) % billion)};
        syscall(SYS_futex, &state_, FUTEX_WAIT_PRIVATE, asleep, &left);
    }
    // Unlike a store, this makes visible what was written before a ring that it wipes out.
    state_.exchange(quiet);
}

void Doorbell::wake() {
    syscall(SYS_futex, &state_, FUTEX_WAKE_PRIVATE, 1);
}

u64 next_tick() {
    return (steady_millis() + 1) * 1'000'000;
}

}  // namespace weir::runtime
