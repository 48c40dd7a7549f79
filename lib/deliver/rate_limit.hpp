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

    /// Whether a message may leave now.
    bool is_open() const {
        return rate_ == 0 || booked_until_.load(std::memory_order_relaxed) <= steady_nanoseconds();
    }
    Millis opens_at() const {
        return (booked_until_.load(std::memory_order_relaxed) / 1'000'000) + 1;
    }

    void book(std::size_t octets) {
        constexpr u64 burst = 10'000'000;
        if (rate_ == 0) {
            return;
        }
        const u64 earliest = steady_nanoseconds() - burst;
        u64 booked = booked_until_.load(std::memory_order_relaxed);
        while (!booked_until_.compare_exchange_weak(
            booked, std::max(booked, earliest) + (octets * billion / rate_) + 1,
            std::memory_order_relaxed)) {
        }
    }

    bool take(std::size_t octets) {
        const bool may_leave = is_open();
        if (may_leave) {
            book(octets);
        }
        return may_leave;
    }

private:
    u64 rate_ = 0;
    std::atomic<u64> booked_until_ = 0;  // in nanoseconds
};

}  // namespace weir::deliver
