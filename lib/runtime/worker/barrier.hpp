#pragma once

#include <algorithm>
#include <atomic>
#include <vector>

#include "core/types.hpp"

namespace weir::runtime {

/// A barrier that does not block: a worker arrives, and keeps working until the others have too.
class Barrier {
public:
    explicit Barrier(u32 workers) : arrivals_(workers) {}

    void arrive(u32 worker) {
        std::atomic<u64>& count = arrivals_[worker].count;
        count.store(count.load(std::memory_order_relaxed) + 1, std::memory_order_release);
    }

    /// Whether every worker has arrived as often as this one.
    bool all_arrived(u32 worker) const {
        const u64 own = arrivals_[worker].count.load(std::memory_order_relaxed);
        return std::ranges::all_of(arrivals_, [own](const Arrivals& other) {
            return other.count.load(std::memory_order_acquire) >= own;
        });
    }

private:
    struct alignas(cache_line) Arrivals {
        std::atomic<u64> count = 0;
    };

    std::vector<Arrivals> arrivals_;
};

}  // namespace weir::runtime
