#pragma once

#include <atomic>

#include "deliver/rate_limit.hpp"

namespace weir::runtime {

/// What the writer of an output tells the workers.
struct alignas(cache_line) OutputStatus {
    std::atomic<bool> is_up = true;

    /// When the oldest message came to it that a crash would still lose.
    alignas(cache_line) std::atomic<Millis> unsafe_since = never;
    deliver::RateLimit rate_limit;
};

}  // namespace weir::runtime
