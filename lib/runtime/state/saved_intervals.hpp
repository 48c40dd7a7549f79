#pragma once

#include <absl/container/flat_hash_map.h>

#include <optional>
#include <span>

#include "process/aggregate/persistence.hpp"
#include "runtime/process_context.hpp"
#include "runtime/state/table_files.hpp"

namespace weir::runtime {

/// The open intervals of a live run: those that it finds, and those that it leaves.
class SavedIntervals : Pinned {
public:
    /// Gives the steps what an earlier run has left them, and reports the rest.
    SavedIntervals(ProcessContext& shared, const CompiledConfig& compiled, TotalsJournal& totals);

    /// Once no predecessor can come back with tables of its own, as this may write them to files.
    static void go_on(const CompiledConfig& compiled);

    /// Before the steps of a reload have their stages.
    void attach(const CompiledConfig& compiled);

    /// Once its outputs are open.
    void watch(const Generation& generation);

    /// What `prepare_handover` wants to know of the successor.
    static std::vector<std::string> steps_of(const CompiledConfig& compiled);
    static void prepare_handover(const CompiledConfig& compiled,
                                 std::span<const std::string> steps);

    void close() { files_.close(); }

private:
    /// Deals with those that are no tables.
    std::vector<std::filesystem::path> find_files();
    void restore(Bytes image, const std::filesystem::path& path, const CompiledConfig& compiled);

    std::filesystem::path directory_;
    CounterGroup unreported_{{}};  // without a `state_dir`
    CounterGroup& counters_;
    Counter& restored_ = counters_.counter(
        "restored_tables",
        "Tables of open aggregation intervals restored from an earlier run of Weir");
    Counter& unclaimed_ = counters_.loss(
        "unclaimed_tables",
        "Saved aggregation tables not restored because their step was changed or removed");
    Counter& interrupted_ =
        counters_.loss("interrupted_tables",
                       "Saved aggregation tables that were being exported when Weir was killed, so "
                       "that the collector may lack part of them");
    Counter& damaged_ = counters_.loss(
        "damaged_files", "Damaged files in 'state_dir' that were renamed and not used");
    TableFiles files_;
    std::optional<u64> seed_;
    absl::flat_hash_map<Digest, process::aggregate::Persistence*> by_mark_;  // while restoring
};

}  // namespace weir::runtime
