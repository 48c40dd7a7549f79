#pragma once

#include <chrono>
#include <limits>

#include "core/types.hpp"

namespace weir {

/// A duration, or a moment on one of the clocks of `Time`.
using Millis = u64;

inline constexpr Millis second = 1000;
inline constexpr Millis minute = 60 * second;
inline constexpr Millis hour = 60 * minute;
inline constexpr Millis day = 24 * hour;
inline constexpr u64 billion = 1'000'000'000;  // nanoseconds in a second
inline constexpr Millis never = std::numeric_limits<Millis>::max();

/// The present, as a worker sees it. In a replay both clocks show the time of the file.
struct Time {
    Millis wall = 0;    // since 1970; may step
    Millis steady = 0;  // for timers; never steps back
};

template <class Clock>
u64 nanoseconds_on() {
    const std::chrono::nanoseconds since_epoch = Clock::now().time_since_epoch();
    return static_cast<u64>(since_epoch.count());
}

inline u64 steady_nanoseconds() {
    return nanoseconds_on<std::chrono::steady_clock>();
}

inline Millis steady_millis() {
    return steady_nanoseconds() / 1'000'000;
}

inline Millis wall_millis() {
    return nanoseconds_on<std::chrono::system_clock>() / 1'000'000;
}

}  // namespace weir
