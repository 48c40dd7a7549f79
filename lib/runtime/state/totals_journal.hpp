#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

#include "core/log.hpp"
#include "runtime/process_context.hpp"
#include "runtime/state/totals_segments.hpp"

namespace weir::runtime {

/// Writes each change of a flow's totals to `state_dir`, and gives the workers those that the
/// earlier run has left. One thread appends, which is enough against a kill. Another syncs, and
/// begins a new segment when changes make up most of the present one.
class TotalsJournal : Pinned {
public:
    explicit TotalsJournal(ProcessContext& shared);
    ~TotalsJournal() { stop_threads(); }

    bool is_in_use() const { return totals_.is_in_use; }

    /// Returns once the disk has all that the workers have told so far. False if it lacks some,
    /// which has been counted.
    bool sync();

    /// Once the workers have ended. A successor gets by the handover what the disk does not have.
    bool close();

private:
    using Earlier = process::SavedTotals::Table;

    void restore();
    std::thread repeat(const char* name, Millis period, void (TotalsJournal::*work)());
    void stop_threads();
    void append_soon();
    void keep_house();
    void end_copy(std::unique_lock<std::mutex>& lock);

    // With the lock.
    void begin_copy();
    void copy_earlier(std::size_t most);
    bool is_copied() const;
    bool append();
    bool write_unwritten();
    bool fail();

    ProcessContext& shared_;
    process::SavedTotals& totals_ = shared_.saved_totals;
    const u64 run_ = secret();
    CounterGroup unreported_{{}};  // without a `state_dir`
    CounterGroup& counters_;
    Counter& write_errors_ =
        counters_.loss("write_errors", "Times that a state file could not be saved in 'state_dir'");

    std::mutex syncing_;  // is taken first, and lets the appending go on
    std::mutex mutex_;
    TotalsSegments segments_;
    std::vector<u8> unwritten_;
    process::CommittedArrivals written_commits_;
    bool has_begun_ = false;
    bool is_copying_ = false;
    bool has_gap_ =
        false;  // in this segment: lost changes, or a failed sync, which none makes good
    bool lacks_changes_ = false;  // from a gap until the end of a copy without one
    u64 size_after_copy_ = 0;
    std::shared_ptr<const Earlier> earlier_;  // while it is being copied
    Earlier::const_iterator next_earlier_;
    Millis next_attempt_ = 0;
    log::Budget complaints_;

    std::mutex stopping_;
    std::condition_variable stopped_;
    bool is_stopped_ = false;
    std::vector<std::thread> threads_;
};

}  // namespace weir::runtime
