#pragma once

#include <atomic>
#include <optional>
#include <vector>

#include "core/types.hpp"

namespace weir::app {

/// Tells how much the workers have asked of the heap, from jemalloc's count for each thread.
class AllocationMeter {
public:
    explicit AllocationMeter(u32 workers) : readings_(workers) {}

    /// For each worker to call, on its own thread.
    void update(u32 worker);

    /// Octets allocated so far, freed or not. Nothing in a build without jemalloc.
    std::optional<u64> total() const;

private:
    struct alignas(cache_line) Reading {
        const u64* source = nullptr;
        std::atomic<u64> octets = 0;
    };

    std::vector<Reading> readings_;
};

}  // namespace weir::app
