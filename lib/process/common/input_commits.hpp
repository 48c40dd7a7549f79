#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include "core/time.hpp"
#include "core/types.hpp"

namespace weir::process {

/// By input, the arrival of the last record that it has committed.
using CommittedArrivals = std::map<u32, u64>;

/// How far the Kafka inputs have come, by the arrival of their records. They give the next run
/// those that they have not committed again, so saved state must not count these.
class InputCommits : Pinned {
public:
    struct Progress {
        std::atomic<u64> pending = 0;  // is set before a later record reaches a worker
        std::atomic<u64> committed = 0;
        std::atomic<bool> has_more = false;  // that it will commit while the workers run
        std::atomic<bool> is_awaited = false;
        std::atomic<Millis> flow_lifetime = 0;  // the longest that its flows are remembered
        std::atomic<Millis> dedup_window = 0;   // the longest of the steps that it feeds
    };

    Progress& of(u32 input) {
        const std::scoped_lock lock(mutex_);
        return by_input_[input];
    }

    CommittedArrivals committed() const {
        CommittedArrivals all;
        const std::scoped_lock lock(mutex_);
        for (const auto& [input, progress] : by_input_) {
            all[input] = progress.committed;
        }
        return all;
    }

    /// Asks each input that has yet to commit what came by this time to commit all at once. True if
    /// there is none.
    bool ask_up_to(u64 arrival) {
        bool is_committed = true;
        const std::scoped_lock lock(mutex_);
        for (auto& [input, progress] : by_input_) {
            if (progress.has_more && progress.committed < arrival) {
                progress.is_awaited = true;
                is_committed = false;
            }
        }
        return is_committed;
    }

private:
    mutable std::mutex mutex_;
    std::map<u32, Progress> by_input_;
};

}  // namespace weir::process
