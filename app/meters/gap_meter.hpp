#pragma once

#include <vector>

#include "core/types.hpp"

namespace weir::app {

/// Finds the longest that a worker has stayed away from its RX queue, in its own processor time.
class GapMeter {
public:
    /// In nanoseconds.
    struct Longest {
        u64 of_all = 0;
        u64 without_faults = 0;  // of those in which the kernel had no page to supply
    };

    explicit GapMeter(u32 workers) : readings_(workers) {}

    /// For each worker to call when it polls. It costs two system calls.
    void update(u32 worker);

    /// When the workers have ended.
    Longest longest() const;

private:
    struct alignas(cache_line) Reading {
        u64 time = 0;
        i64 faults = 0;
        Longest longest;
    };

    std::vector<Reading> readings_;
};

}  // namespace weir::app
