#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "core/byte_ring.hpp"
#include "process/common/totals_format.hpp"

namespace weir::process {

/// Where the workers meet the journal that carries their flows' totals to the next run, which
/// would otherwise count them again. A key covers its stage too, so that one table serves for all.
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

    /// What one worker tells the journal.
    struct Feed {
        ByteRing flows{16 << 20};     // each as it changes, and all of them for a copy
        std::atomic<u64> copies = 0;  // the latest that it has finished
        std::atomic<bool> has_overflowed = false;
        std::vector<u8> last_flows;  // all that it had when it ended
    };

    explicit SavedTotals(u32 workers) : feeds(workers) {}

    /// Before the workers begin. Later segments supersede earlier ones.
    void restore(std::span<const TotalsSegment> segments, Millis wall);

    const Digest& seed() const { return seed_; }

    /// The earlier run's flows, or null. They are of no use after `expiry`.
    std::shared_ptr<const Table> earlier() const;
    Millis expiry() const { return expiry_; }

    /// For what would take a worker too long to free.
    void discard(std::shared_ptr<const void> table);
    /// Frees that, and the earlier run's flows once all have expired.
    void keep_house(Millis wall);

    bool has_journal = false;             // settled before the workers begin
    std::atomic<bool> is_in_use = false;  // by the journal's threads, which wait for this
    std::atomic<u64> copies = 0;          // that the journal has asked for
    std::vector<Feed> feeds;
    InputCommits commits;

private:
    Digest seed_ = Digest::from_secret();
    Millis expiry_ = 0;
    mutable std::mutex mutex_;
    std::shared_ptr<const Table> earlier_;
    std::vector<std::shared_ptr<const void>> discarded_;
};

}  // namespace weir::process
