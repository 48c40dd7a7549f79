#pragma once

#include <atomic>

#include "deliver/rate_limit.hpp"

namespace weir::runtime {

/// What the writer of an output tells the workers.
struct alignas(cache_line) OutputStatus {
    std::atomic<bool> is_up = true;
    std::atomic<bool> has_failed = false;  // for good
    std::atomic<bool> has_closed = false;  // and freed its file, spool or port

    /// When the oldest message came to it that a crash would still lose.
    alignas(cache_line) std::atomic<Millis> unsafe_since = never;
    deliver::RateLimit rate_limit;
};

}  // namespace weir::runtime
