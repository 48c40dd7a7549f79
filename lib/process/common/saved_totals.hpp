#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>

#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "core/digest.hpp"
#include "core/time.hpp"

namespace weir::process {

/// What a flow's records have told so far.
struct FlowTotals {
    Millis start = 0;
    Millis end = 0;
    absl::InlinedVector<u64, 2> latest;  // of each counter; none after a teardown
};

/// Carries the flows of every `FlowGains` from one run to the next, which would otherwise count
/// their totals again. A key covers its stage too, so that one table serves for all.
class SavedTotals : Pinned {
public:
    struct Entry {
        FlowTotals totals;
        Millis expiry = 0;              // on the wall clock
        mutable bool is_taken = false;  // by a stage, whose own entry then supersedes it

        bool holds_at(Millis wall) const {
            return expiry > wall && !std::atomic_ref(is_taken).load(std::memory_order_relaxed);
        }
    };
    using Table = absl::flat_hash_map<Digest, Entry>;

    explicit SavedTotals(const std::atomic<bool>& is_stopping) : is_stopping_(is_stopping) {}

    /// Before the workers begin. False if that run did not get to save its last flows. Throws
    /// `BadValue`.
    bool restore(Bytes content);
    bool is_restored() const { return is_restored_; }

    /// As docs/formats.md lays it out. Until the workers have ended it is not whole, and has no
    /// flows.
    std::vector<u8> encode(bool is_whole, Millis wall) const;

    bool is_in_use() const { return is_in_use_ && !is_off_; }

    /// For the rest of the run, as an input may give its records to the next run again.
    void turn_off() { is_off_ = true; }

    /// Lets go of the earlier run's flows once all have expired.
    void expire(Millis wall);

    // For the workers.

    const Digest& seed() const { return seed_; }

    /// The earlier run's flows, or null. They are of no use after `expiry`.
    std::shared_ptr<const Table> use();
    Millis expiry() const { return expiry_; }

    bool wants_flows() const { return is_stopping_ && !is_off_; }
    void leave(Table flows);

private:
    const std::atomic<bool>& is_stopping_;
    Digest seed_ = Digest::from_secret();
    Millis expiry_ = 0;
    bool is_restored_ = false;
    std::atomic<bool> is_in_use_ = false;
    std::atomic<bool> is_off_ = false;
    mutable std::mutex mutex_;
    std::shared_ptr<const Table> earlier_;
    std::vector<Table> left_;
};

}  // namespace weir::process
