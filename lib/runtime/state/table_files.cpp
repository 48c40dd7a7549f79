#include "runtime/state/table_files.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "core/text.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::runtime {

using process::aggregate::TableImage;

TableFiles::TableFiles(std::filesystem::path directory, Handover& bequest, TotalsJournal& totals,
                       process::InputCommits& commits, CounterGroup& counters)
    : directory_(std::move(directory)),
      bequest_(bequest),
      totals_(totals),
      commits_(commits),
      writes_(counters.counter("table_writes",
                               "Times that the table of an open aggregation interval was saved")),
      write_errors_(
          counters.loss("table_write_errors",
                        "Times that the table of an open aggregation interval could not be saved")),
      stale_(counters.loss("stale_tables",
                           "Saved intervals that were exported but could not be removed, and that "
                           "a restart would count again")),
      unconfirmed_(counters.loss("unconfirmed_exports",
                                 "Intervals that were exported while 'state_dir' did not answer, "
                                 "and that a crash just then could count twice")),
      uncommitted_(counters.loss("uncommitted_tables",
                                 "Times that a Kafka input did not commit in time, so that an "
                                 "interval was not saved, or left at the risk of counting twice")) {
    if (!directory_.empty()) {
        thread_ = start_side_thread("weir-tables", [this] { serve(); });
    }
}

TableFiles::Receipt TableFiles::save(std::string name, TableImage image, u64 arrival) {
    const std::scoped_lock lock(mutex_);
    asked_.notify_one();
    Job job{.file = name, .arrival = arrival};
    job.work = [this, name = std::move(name), image = std::move(image)] {
        return write(name, image);
    };
    return jobs_.emplace_back(std::move(job)).outcome;
}

TableFiles::Receipt TableFiles::bequeath(TableImage image) {
    std::string content;
    image.write([&](Bytes piece) { return !content.append(as_text(piece)).empty(); });
    bequest_.put(name_in_handover, {.content = std::move(content)});
    return std::make_shared<std::atomic<Outcome>>(Outcome::done);
}

/// It goes first, as an export waits for it. The saves that it overtakes would bring the files
/// back.
TableFiles::Receipt TableFiles::retire(std::vector<std::string> names, u64 arrival) {
    if (names.empty() && !totals_.is_in_use() && arrival == 0) {
        return nullptr;
    }
    const std::scoped_lock lock(mutex_);
    asked_.notify_one();
    for (const Job& job : jobs_) {
        if (std::ranges::count(names, job.file) != 0) {
            *job.outcome = Outcome::failed;
        }
    }
    Job job{.arrival = arrival};
    job.work = [this, names = std::move(names)] { return mark_as_leaving(names); };
    return jobs_.emplace_front(std::move(job)).outcome;
}

void TableFiles::stop_waiting() {
    ++unconfirmed_;
    log::error(
        fmt::format("{} does not answer, so an interval is exported without waiting for it; "
                    "a crash now may count its traffic twice",
                    quote(directory_.parent_path().string())));
}

/// The records are still on their way through the outputs, so a crash just now is counted too.
void TableFiles::remove(std::vector<std::string> names) {
    const std::scoped_lock lock(mutex_);
    asked_.notify_one();
    removals_.emplace_back(steady_millis() + removal_delay, std::move(names));
}

void TableFiles::watch(Downstream downstream) {
    const std::scoped_lock lock(mutex_);
    downstream_ = std::move(downstream);
}

/// With the lock. An output that has no spool may be away for good.
bool TableFiles::is_due(Millis removal) const {
    const Millis now = steady_millis();
    const Millis saved = removal + downstream_.longest_persist;
    return now >= saved + (10 * minute) ||
           (now >= saved && std::ranges::all_of(downstream_.outputs, [&](const auto& output) {
                return output->unsafe_since > removal;
            }));
}

void TableFiles::close() {
    {
        const std::scoped_lock lock(mutex_);
        is_closing_ = true;
    }
    asked_.notify_one();
    if (thread_.joinable()) {
        thread_.join();
    }
}

void TableFiles::serve() {
    constexpr Millis commit_patience = 4 * second;
    for (std::unique_lock lock(mutex_); !is_closing_ || !jobs_.empty() || !removals_.empty();) {
        if (!removals_.empty() && (is_closing_ ? jobs_.empty() : is_due(removals_.front().first))) {
            jobs_.push_front({.work = [this, names = std::move(removals_.front().second)] {
                return unlink_all(names);
            }});
            removals_.pop_front();
        }
        if (jobs_.empty()) {
            asked_.wait_for(lock, std::chrono::seconds(1));
            continue;
        }
        Job& next = jobs_.front();
        next.patience_ends = std::min(next.patience_ends, steady_millis() + commit_patience);
        const bool is_committed = commits_.ask_up_to(next.arrival);
        if (!is_committed && steady_millis() < next.patience_ends) {
            asked_.wait_for(lock, std::chrono::milliseconds(2));
            continue;
        }
        Job job = std::move(next);
        jobs_.pop_front();
        lock.unlock();
        uncommitted_ += is_committed ? 0 : 1;
        if (*job.outcome == Outcome::pending) {
            const bool is_done = (is_committed || job.file.empty()) && job.work();
            *job.outcome = is_done ? Outcome::done : Outcome::failed;
        }
        job.work = nullptr;  // a large image takes long to free
        lock.lock();
    }
}

bool TableFiles::write(const std::string& name, const TableImage& image) {
    const std::filesystem::path path = directory_ / (name + saved_suffix);
    const std::filesystem::path temporary = directory_ / (name + unfinished_suffix);
    if (!totals_.sync()) {
        ++write_errors_;
        return false;
    }
    std::error_code told_by_open;
    create_directory(directory_, told_by_open);
    Descriptor file(open(temporary.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640));
    if (!file.is_open() || !image.write([&](Bytes piece) { return file.write_all(piece); }) ||
        fsync(file.get()) != 0 || !file.close() || ::rename(temporary.c_str(), path.c_str()) != 0 ||
        !sync_directory()) {
        fail(path);
        unlink(temporary.c_str());
        return false;
    }
    ++writes_;
    return true;
}

bool TableFiles::mark_as_leaving(const std::vector<std::string>& names) {
    totals_.sync();
    bool is_done = true;
    for (const std::string& name : names) {
        const std::filesystem::path path = directory_ / (name + saved_suffix);
        if (::rename(path.c_str(), (directory_ / (name + leaving_suffix)).c_str()) != 0 &&
            errno != ENOENT && errno != ENOTDIR && unlink(path.c_str()) != 0) {
            const int error = errno;
            is_done = false;
            ++stale_;
            log::error(
                fmt::format("cannot remove {}, whose interval is being exported: {}. If it is "
                            "still there at the next start, its records are counted twice.",
                            quote(path.string()), error_text(error)));
        }
    }
    sync_directory();
    return is_done;
}

/// A file that could not be marked is tried again, for as long as the process runs.
bool TableFiles::unlink_all(const std::vector<std::string>& names) {
    std::vector<std::string> stale;
    for (const std::string& name : names) {
        unlink((directory_ / (name + leaving_suffix)).c_str());
        if (unlink((directory_ / (name + saved_suffix)).c_str()) != 0 && errno != ENOENT &&
            errno != ENOTDIR) {
            stale.push_back(name);
        }
    }
    const std::scoped_lock lock(mutex_);
    if (!stale.empty() && !is_closing_) {
        removals_.emplace_back(steady_millis() + removal_delay, stale);
    }
    return stale.empty();
}

bool TableFiles::sync_directory() const {
    return fsync(Descriptor(open(directory_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)).get()) ==
           0;
}

bool TableFiles::fail(const std::filesystem::path& path) {
    const int error = errno;
    ++write_errors_;
    if (complaints_.take()) {
        log::error(fmt::format("cannot write {}: {}", quote(path.string()), error_text(error)));
    }
    return false;
}

}  // namespace weir::runtime
