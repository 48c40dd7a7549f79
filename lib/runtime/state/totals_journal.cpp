#include "runtime/state/totals_journal.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <limits>

#include "core/text.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::runtime {
namespace {

using process::SavedTotals;
using process::TotalsSegment;

constexpr const char* name_in_handover = "totals";
constexpr Millis append_period = 10;

}  // namespace

TotalsJournal::TotalsJournal(ProcessContext& shared)
    : shared_(shared),
      counters_(shared.config.state_dir ? shared.counters.group({"state"}) : unreported_),
      segments_(shared.config.state_dir ? *shared.config.state_dir / "totals" : "") {
    restore();
    totals_.has_journal = shared.config.state_dir.has_value();
    if (totals_.has_journal) {
        threads_.push_back(repeat("weir-totals", append_period, &TotalsJournal::append_soon));
        threads_.push_back(repeat("weir-sync", second, &TotalsJournal::keep_house));
    }
}

void TotalsJournal::restore() {
    std::deque<std::string> contents;
    std::vector<TotalsSegment> found = segments_.read(
        contents, counters_.loss("damaged_files",
                                 "Damaged files in 'state_dir' that were renamed and not used"));
    for (Handover::Item& item : shared_.inherited.take(name_in_handover)) {
        found.push_back(
            TotalsSegment::parse(as_bytes(contents.emplace_back(std::move(item.content)))));
    }
    totals_.restore(found, wall_millis());
}

std::thread TotalsJournal::repeat(const char* name, Millis period, void (TotalsJournal::*work)()) {
    return start_side_thread(name, [this, period, work] {
        totals_.is_in_use.wait(false);
        for (std::unique_lock lock(stopping_); !is_stopped_;) {
            lock.unlock();
            (this->*work)();
            lock.lock();
            stopped_.wait_for(lock, std::chrono::milliseconds(period), [&] { return is_stopped_; });
        }
    });
}

void TotalsJournal::stop_threads() {
    {
        const std::scoped_lock lock(stopping_);
        is_stopped_ = true;
    }
    stopped_.notify_all();
    totals_.is_in_use = true;
    totals_.is_in_use.notify_all();
    std::ranges::for_each(threads_, &std::thread::join);
    threads_.clear();
}

void TotalsJournal::append_soon() {
    constexpr std::size_t slice = 16384;
    const std::scoped_lock lock(mutex_);
    if (steady_millis() >= next_attempt_) {
        copy_earlier(unwritten_.empty() ? slice : 0);
        append();
    }
}

bool TotalsJournal::sync() {
    if (!is_in_use()) {
        return true;
    }
    const std::scoped_lock alone(syncing_);
    std::unique_lock lock(mutex_);
    const bool is_written = append();
    const u64 checkpoint = written_checkpoint_;
    TotalsSegments::Files files = segments_.take_unsynced();
    lock.unlock();
    const bool is_synced =
        std::ranges::all_of(files, [](const auto& file) { return fdatasync(file->get()) == 0; });
    const int error = errno;
    files.clear();
    lock.lock();
    if (!is_synced) {
        needs_copy_ = has_failed_sync_ = true;
        errno = error;
        return fail();
    }
    synced_checkpoint_ = checkpoint;
    return is_written;
}

void TotalsJournal::keep_house() {
    constexpr u64 small = 4 << 20;
    std::unique_lock lock(mutex_);
    const bool has_copy = is_copying_ && is_copied();
    lock.unlock();
    if (!sync()) {
        return;
    }
    lock.lock();
    if (has_copy) {
        is_copying_ = false;
        size_after_copy_ = segments_.size();
    }
    if (has_copy && !has_failed_sync_) {
        segments_.end_copy(highest_checkpoint());
    }
    lock.unlock();
    remove_superseded();
    lock.lock();
    for (SavedTotals::Feed& feed : totals_.feeds) {
        needs_copy_ |= feed.has_overflowed.exchange(false);
    }
    if (!is_copying_ && (needs_copy_ || segments_.size() > (2 * size_after_copy_) + small)) {
        begin_copy();
    }
}

void TotalsJournal::remove_superseded() {
    std::unique_lock lock(mutex_);
    const TotalsSegments::Paths paths = segments_.take_superseded(synced_checkpoint_);
    lock.unlock();
    std::ranges::for_each(paths, [](const auto& path) { unlink(path.c_str()); });
}

void TotalsJournal::begin_copy() {
    segments_.begin(TotalsSegment::head(totals_.seed(), run_));
    has_begun_ = is_copying_ = true;
    needs_copy_ = has_failed_sync_ = false;
    written_checkpoint_ = 0;  // so that the new segment states it too
    earlier_ = totals_.earlier();
    next_earlier_ = earlier_ ? earlier_->begin() : Earlier::const_iterator();
    ++totals_.copies;
}

/// A worker marks a flow as taken before it tells of its change, so that change is written later.
void TotalsJournal::copy_earlier(std::size_t most) {
    for (const Millis wall = wall_millis(); earlier_ && most != 0; --most) {
        const auto& [key, flow] = *next_earlier_;
        if (flow.holds_at(wall)) {
            append_flow(unwritten_, key, flow.totals, flow.expiry);
        }
        if (++next_earlier_ == earlier_->end()) {
            earlier_.reset();
        }
    }
}

bool TotalsJournal::is_copied() const {
    return !earlier_ && std::ranges::all_of(totals_.feeds, [this](const SavedTotals::Feed& feed) {
        return feed.copies == totals_.copies;
    });
}

u64 TotalsJournal::highest_checkpoint() const {
    u64 highest = 0;
    for (const SavedTotals::Feed& feed : totals_.feeds) {
        highest = std::max<u64>(highest, feed.checkpoint);
    }
    return highest;
}

/// As far as that concerns any flow, so that an idle journal stays idle.
u64 TotalsJournal::reached() const {
    return is_all_committed_ ? highest_checkpoint()
                             : std::min(highest_checkpoint(), shared_.checkpoints.reached());
}

/// While the disk fails, the rings keep what they have room for.
bool TotalsJournal::append() {
    if (!has_begun_) {
        begin_copy();
    }
    if (!unwritten_.empty() && !write_unwritten()) {
        return false;
    }
    for (SavedTotals::Feed& feed : totals_.feeds) {
        feed.flows.drain(unwritten_);
    }
    return write_unwritten();
}

bool TotalsJournal::write_unwritten() {
    const u64 checkpoint = reached();
    if ((!unwritten_.empty() || checkpoint != written_checkpoint_) &&
        !segments_.append(unwritten_, checkpoint)) {
        return fail();
    }
    unwritten_.clear();
    written_checkpoint_ = checkpoint;
    return true;
}

bool TotalsJournal::fail() {
    const int error = errno;
    ++write_errors_;
    next_attempt_ = steady_millis() + second;
    if (complaints_.take()) {
        log::error(fmt::format(
            "cannot write {}: {}; a restart may count running flows with total counters twice",
            quote(segments_.path().string()), error_text(error)));
    }
    return false;
}

/// The last segment is one copy without changes, so that the next start has little to read.
bool TotalsJournal::close(bool is_all_committed) {
    const bool has_files = totals_.has_journal && (is_in_use() || !segments_.is_empty());
    stop_threads();
    is_all_committed_ = is_all_committed;
    if (has_files) {
        append();
    }
    begin_copy();
    copy_earlier(std::numeric_limits<std::size_t>::max());
    for (SavedTotals::Feed& feed : totals_.feeds) {
        feed.flows.drain(unwritten_);
        append_bytes(unwritten_, std::exchange(feed.last_flows, {}));
    }
    std::vector<u8> bequest;
    if (shared_.has_successor) {
        bequest = TotalsSegment::head(totals_.seed(), run_);
        append_bytes(bequest, TotalsSegment::head_of_block(unwritten_, reached()));
        append_bytes(bequest, unwritten_);
    }
    const bool is_saved = has_files && sync();
    if (is_saved) {
        segments_.end_copy(highest_checkpoint());
        remove_superseded();
    } else if (shared_.has_successor) {
        shared_.bequest.put(name_in_handover, {.content = std::string(as_text(bequest))});
    }
    return is_saved || !has_files;
}

}  // namespace weir::runtime
