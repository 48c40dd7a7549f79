#pragma once

#include <condition_variable>
#include <deque>
#include <filesystem>
#include <functional>
#include <mutex>
#include <thread>

#include "core/counters.hpp"
#include "core/log.hpp"
#include "process/aggregate/table_image.hpp"
#include "runtime/handover.hpp"
#include "runtime/output/output_status.hpp"
#include "runtime/state/totals_journal.hpp"

namespace weir::runtime {

/// A directory with a file for each saved table, and the thread that writes there. Offsets are
/// committed and the journal is synced before a table is saved or exported, so that no crash makes
/// its records count twice.
class TableFiles final : public process::aggregate::TableStore {
public:
    static constexpr const char* saved_suffix = ".table";
    static constexpr const char* leaving_suffix = ".leaving";
    static constexpr const char* unfinished_suffix = ".new";
    static constexpr const char* name_in_handover = "interval";

    /// Without a directory it can only bequeath.
    TableFiles(std::filesystem::path directory, Handover& bequest, TotalsJournal& totals,
               process::InputCommits& commits, CounterGroup& counters);
    ~TableFiles() override { close(); }

    Receipt save(std::string name, process::aggregate::TableImage image, u64 arrival) override;
    Receipt bequeath(process::aggregate::TableImage image) override;
    Receipt retire(std::vector<std::string> names, u64 arrival) override;
    void stop_waiting() override;
    void remove(std::vector<std::string> names) override;

    /// Where a crash could still lose the records of an exported table. Its file stays for as long,
    /// so that the next run can tell of that.
    struct Downstream {
        Millis longest_persist = 0;
        std::vector<std::shared_ptr<const OutputStatus>> outputs;
    };
    void watch(Downstream downstream);

    /// Does all that it has been asked for.
    void close();

private:
    static constexpr Millis removal_delay = 2 * second;

    struct Job {
        std::string file;  // that it saves, if any
        u64 arrival = 0;   // up to which it awaits commits
        Millis patience_ends = never;
        std::function<bool()> work;
        std::shared_ptr<std::atomic<Outcome>> outcome =
            std::make_shared<std::atomic<Outcome>>(Outcome::pending);
    };

    void serve();
    bool is_due(Millis removal) const;
    bool write(const std::string& name, const process::aggregate::TableImage& image);
    bool mark_as_leaving(const std::vector<std::string>& names);
    bool unlink_all(const std::vector<std::string>& names);
    bool sync_directory() const;
    bool fail(const std::filesystem::path& path);

    std::filesystem::path directory_;
    Handover& bequest_;
    TotalsJournal& totals_;
    process::InputCommits& commits_;
    Counter& writes_;
    Counter& write_errors_;
    Counter& stale_;
    Counter& unconfirmed_;
    Counter& uncommitted_;
    log::Budget complaints_;
    std::mutex mutex_;
    std::condition_variable asked_;
    std::deque<Job> jobs_;
    std::deque<std::pair<Millis, std::vector<std::string>>> removals_;  // by when they are due
    Downstream downstream_;
    bool is_closing_ = false;
    std::thread thread_;
};

}  // namespace weir::runtime
