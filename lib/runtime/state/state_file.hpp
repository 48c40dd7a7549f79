#pragma once

#include <filesystem>
#include <functional>
#include <vector>

#include "collect/saved_sessions.hpp"
#include "core/counters.hpp"
#include "core/descriptor.hpp"
#include "export/stated_rates.hpp"
#include "process/common/saved_totals.hpp"

namespace weir::runtime {

/// Keeps the saved sessions, their sequence numbers, the stated rates and the flows' totals in
/// `state_dir`. For the control thread, as it blocks.
class StateFile : Pinned {
public:
    /// Locks the directory, and restores what it holds. A damaged file is reported and set aside.
    /// Throws `Failure`.
    StateFile(const std::filesystem::path& directory, collect::SavedSessions& sessions,
              exporting::StatedRates& rates, process::SavedTotals* totals, CounterGroup& counters);

    /// Writes if sessions have changed, though not so often that writing takes much of the time.
    void save_if_due();
    /// False if it failed, which is logged and counted. The old file then stays.
    bool save();
    /// The same with the flows' totals, once the workers have ended.
    bool save_all();

private:
    void load(const std::filesystem::path& path, const std::function<void(Bytes)>& restore);
    void load_totals(CounterGroup& counters);
    bool save_totals(bool is_whole);
    void save_sequences();
    bool write(const std::filesystem::path& path, Bytes content) const;

    std::filesystem::path path_;
    std::filesystem::path rates_path_;
    std::filesystem::path sequences_path_;
    std::filesystem::path totals_path_;
    collect::SavedSessions& sessions_;
    exporting::StatedRates& rates_;
    process::SavedTotals* totals_;  // null in a replay
    Descriptor directory_;
    Counter& writes_;
    Counter& write_errors_;
    Counter& damaged_;
    u64 saved_version_ = 0;
    u64 saved_rates_version_ = 0;
    Millis not_before_ = 0;
    Millis not_after_ = 0;
    Millis sequences_due_ = 0;
    std::vector<u8> saved_sequences_;
    bool failing_ = false;
    bool are_totals_open_ = false;  // so that the file would tell of a crash
    bool have_totals_file_ = false;
};

}  // namespace weir::runtime
