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
    totals_.has_journal = shared.config.state_dir.has_value();
    restore();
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
    bool are_in_files = std::ranges::none_of(found, &TotalsSegment::is_damaged);
    for (Handover::Item& item : shared_.inherited.take(name_in_handover)) {
        found.push_back(
            TotalsSegment::parse(as_bytes(contents.emplace_back(std::move(item.content)))));
        are_in_files = false;
    }
    totals_.restore(found, wall_millis());
    totals_.is_in_use = totals_.has_journal && !are_in_files && totals_.earlier() != nullptr;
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
    TotalsSegments::Files files = segments_.take_unsynced();
    lock.unlock();
    // Some file systems cannot sync a directory.
    const bool is_synced = std::ranges::all_of(
        files, [](const auto& file) { return fdatasync(file->get()) == 0 || errno == EINVAL; });
    const int error = errno;
    files.clear();
    lock.lock();
    if (!is_synced) {
        has_gap_ = lacks_changes_ = true;
        errno = error;
        return fail();
    }
    for (SavedTotals::Feed& feed : totals_.feeds) {
        if (feed.has_overflowed.exchange(false)) {
            has_gap_ = lacks_changes_ = true;
        }
    }
    return is_written && !lacks_changes_;
}

void TotalsJournal::keep_house() {
    constexpr u64 small = 4 << 20;
    std::unique_lock lock(mutex_);
    const bool has_copy = is_copying_ && is_copied() && append();
    lock.unlock();
    sync();
    lock.lock();
    if (has_copy) {
        end_copy(lock);
    }
    if (!is_copying_ && (has_gap_ || segments_.size() > (2 * size_after_copy_) + small)) {
        begin_copy();
    }
}

void TotalsJournal::end_copy(std::unique_lock<std::mutex>& lock) {
    is_copying_ = false;
    lacks_changes_ = has_gap_;
    size_after_copy_ = segments_.size();
    const TotalsSegments::Paths paths = segments_.take_superseded(!has_gap_);
    lock.unlock();
    std::ranges::for_each(paths, [](const auto& path) { unlink(path.c_str()); });
    lock.lock();
}

void TotalsJournal::begin_copy() {
    segments_.begin(TotalsSegment::head(totals_.seed(), run_));
    has_begun_ = is_copying_ = true;
    has_gap_ = false;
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
    process::CommittedArrivals committed = totals_.commits.committed();
    if ((!unwritten_.empty() || committed != written_commits_) &&
        !segments_.append(unwritten_, committed)) {
        return fail();
    }
    unwritten_.clear();
    written_commits_ = std::move(committed);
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
bool TotalsJournal::close() {
    const bool has_files = totals_.has_journal && (is_in_use() || !segments_.is_empty());
    stop_threads();
    if (has_files) {
        sync();
    }
    begin_copy();
    lacks_changes_ = false;
    copy_earlier(std::numeric_limits<std::size_t>::max());
    for (SavedTotals::Feed& feed : totals_.feeds) {
        feed.flows.drain(unwritten_);
        append_bytes(unwritten_, std::exchange(feed.last_flows, {}));
    }
    std::vector<u8> bequest;
    if (shared_.has_successor) {
        bequest = TotalsSegment::head(totals_.seed(), run_);
        append_bytes(bequest,
                     TotalsSegment::head_of_block(unwritten_, totals_.commits.committed()));
        append_bytes(bequest, unwritten_);
    }
    const bool is_saved = has_files && sync();
    if (is_saved) {
        std::unique_lock lock(mutex_);
        end_copy(lock);
    } else if (shared_.has_successor) {
        shared_.bequest.put(name_in_handover, {.content = std::string(as_text(bequest))});
    }
    return is_saved || !has_files;
}

}  // namespace weir::runtime
