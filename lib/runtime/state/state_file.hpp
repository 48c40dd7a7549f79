#pragma once

#include <filesystem>
#include <functional>
#include <vector>

#include "collect/saved_sessions.hpp"
#include "core/counters.hpp"
#include "core/descriptor.hpp"
#include "export/stated_rates.hpp"

namespace weir::runtime {

/// Keeps the saved sessions, their sequence numbers and the stated rates in `state_dir`. For the
/// control thread, as it blocks.
class StateFile : Pinned {
public:
    /// Locks the directory, and restores what it holds. A damaged file is reported and set aside.
    /// Throws `Failure`.
    StateFile(const std::filesystem::path& directory, collect::SavedSessions& sessions,
              exporting::StatedRates& rates, CounterGroup& counters);

    /// Writes if sessions have changed, though not so often that writing takes much of the time.
    void save_if_due();
    /// False if it failed, which is logged and counted. The old file then stays.
    bool save();

private:
    void load(const std::filesystem::path& path, const std::function<void(Bytes)>& restore);
    void save_sequences();
    bool write(const std::filesystem::path& path, Bytes content) const;

    std::filesystem::path path_;
    std::filesystem::path rates_path_;
    std::filesystem::path sequences_path_;
    collect::SavedSessions& sessions_;
    exporting::StatedRates& rates_;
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
};

}  // namespace weir::runtime
