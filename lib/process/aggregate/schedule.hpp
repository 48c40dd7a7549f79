#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <vector>

#include "process/aggregate/aggregates.hpp"

namespace weir::process::aggregate {

/// Where the workers agree on when each interval closes, and leave their tables for the home
/// worker. A worker takes the lock when it opens an interval and when it hands the table over,
/// never for a record.
class Schedule : Pinned {
public:
    /// One opening of an interval. Late records start another.
    struct Round {
        Millis deadline = 0;  // on the steady clock
        Millis start = 0;
        auto operator<=>(const Round&) const = default;
    };

    struct Ticket {
        Round round;
        Millis since = 0;
        bool late = false;
    };

    /// Tables that are to leave as one set of records.
    struct Closed {
        Millis start = 0;
        Millis since = 0;     // when the first of them was opened
        Millis deadline = 0;  // 0 for an early one
        u64 closed_at = 0;    // in steady nanoseconds, after the arrival of all its records
        std::vector<std::unique_ptr<Aggregates>> tables;
    };

    explicit Schedule(const Spec& spec) : spec_(spec) {}

    /// The worker now owes the round a table.
    Ticket join(Millis start, const Time& now);

    /// An early table leaves by itself, without waiting for its round.
    void hand_over(const Ticket& ticket, u32 worker, std::unique_ptr<Aggregates> table, bool early);

    /// A table of an earlier run leaves with the round of its interval.
    void restore(Millis start, const Time& now, std::unique_ptr<Aggregates> table);

    /// One of the round's restored tables, which the worker goes on filling, or null.
    std::unique_ptr<Aggregates> resume(const Ticket& ticket);

    /// Of the restored tables that no worker has resumed.
    struct Restored {
        std::atomic<u64> tables = 0;
        std::atomic<u64> keys = 0;
        std::atomic<u64> memory = 0;
    };
    const Restored& restored() const { return restored_; }

    /// Whether a round or an early table is due, though a worker may still owe it a table.
    bool has_due(Millis now) const {
        const Millis due = next_due_.load(std::memory_order_acquire);
        return due <= now && due != never;
    }

    /// On the steady clock, or `never`.
    Millis next_due() const { return next_due_.load(std::memory_order_relaxed); }

    /// The next that is due and complete.
    std::optional<Closed> take(Millis now);

    bool holds_from_before(Millis time);

    /// Whether early tables come faster than they leave.
    bool is_backed_up() const { return early_count_.load(std::memory_order_relaxed) > 1; }

    /// Whether the tables that await the merger take so much memory that it must wait for no
    /// output.
    bool is_crowded() const {
        return memory_.load(std::memory_order_relaxed) > spec_.max_memory / 4;
    }

private:
    struct Gathering {
        Millis since = never;        // of the tables that it has
        std::multiset<Millis> owed;  // and of those that workers are filling
        u64 closed_at = 0;
        bool late = false;
        std::multimap<u32, std::unique_ptr<Aggregates>>
            tables;  // by worker, so that replays merge alike
        std::vector<std::unique_ptr<Aggregates>> restored;
    };

    struct Closing {
        Millis deadline = 0;
        bool is_premature = false;  // before the interval has begun
    };

    std::unique_ptr<Aggregates> take_restored(Gathering& gathering);
    void publish();

    const Spec& spec_;
    std::mutex mutex_;
    std::map<Round, Gathering> rounds_;
    std::map<Millis, Closing> deadlines_;  // of each recent interval's latest round
    std::deque<Closed> early_;
    alignas(cache_line) std::atomic<Millis> next_due_ = never;
    std::atomic<std::size_t> early_count_ = 0;
    std::atomic<u64> memory_ = 0;
    Restored restored_;
};

}  // namespace weir::process::aggregate
