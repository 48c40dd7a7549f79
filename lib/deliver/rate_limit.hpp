#pragma once

#include <algorithm>
#include <atomic>

#include "core/time.hpp"

namespace weir::deliver {

/// Paces octets, for any number of threads together.
class RateLimit {
public:
    /// 0 for none.
    void set(u64 octets_per_second) { rate_ = octets_per_second; }

    /// Whether so many octets may leave now, in which case they are booked.
    bool take(std::size_t octets) {
        constexpr u64 burst = 10'000'000;
        if (rate_ == 0) {
            return true;
        }
        const u64 now = steady_nanoseconds();
        u64 booked = booked_until_.load(std::memory_order_relaxed);
        while (booked <= now) {
            if (booked_until_.compare_exchange_weak(
                    booked, std::max(booked, now - burst) + (octets * billion / rate_) + 1,
                    std::memory_order_relaxed)) {
                return true;
            }
        }
        return false;
    }

private:
    u64 rate_ = 0;
    std::atomic<u64> booked_until_ = 0;  // in nanoseconds
};

}  // namespace weir::deliver
