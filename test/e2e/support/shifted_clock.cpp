// Preloaded into Weir, this adds to its clocks whatever a test writes into the file $CLOCK_SHIFTS.
// Unlike libfaketime, it can step the wall clock alone, and allocates nothing while jemalloc asks
// for the time.
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>

namespace {

const volatile long* shifts = nullptr;  // in seconds: of the steady clock, and of the wall clock

[[gnu::constructor]] void map_shifts() {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): there is only one thread yet
    const int file = open(getenv("CLOCK_SHIFTS"), O_RDONLY);
    shifts = static_cast<long*>(mmap(nullptr, 2 * sizeof(long), PROT_READ, MAP_SHARED, file, 0));
    close(file);
}

long shift_of(clockid_t clock) {
    const bool is_steady = clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE;
    const bool is_wall = clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE;
    return shifts != nullptr && (is_steady || is_wall) ? shifts[is_wall ? 1 : 0] : 0;
}

}  // namespace

// glibc's own names for the parameters are reserved.
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
    const long result = syscall(SYS_clock_gettime, clock, time);
    time->tv_sec += shift_of(clock);
    return static_cast<int>(result);
}

/// The kernel is given this deadline, and knows nothing of the shift.
extern "C" int pthread_cond_clockwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                      clockid_t clock, const timespec* deadline) {
    static auto* const real = reinterpret_cast<decltype(&pthread_cond_clockwait)>(
        dlsym(RTLD_NEXT, "pthread_cond_clockwait"));
    const long seconds = deadline->tv_sec - shift_of(clock);
    const timespec unshifted{seconds < 0 ? 0 : seconds, deadline->tv_nsec};
    return real(condition, mutex, clock, &unshifted);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
