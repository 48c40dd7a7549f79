#pragma once

#include <filesystem>
#include <set>

#include "runtime/engine.hpp"

namespace weir::app {

/// Looks for records that no output will send: unfinished archive files at the start, and spools
/// without an output from time to time. For the control thread.
class Leftovers {
public:
    Leftovers(runtime::Engine& engine, CounterGroup& counters)
        : engine_(engine), counters_(counters) {}

    void tick();

private:
    void finish_archives(const config::Config& config);
    void find_spools(const config::Config& config);

    runtime::Engine& engine_;
    const Millis began_ = wall_millis();
    Millis next_look_ = 0;
    std::set<std::filesystem::path> stranded_;
    CounterGroup& counters_;
    Counter& finished_files_ = counters_.counter(
        "finished_files",
        "Archive files that a crash left incomplete, and that Weir has since completed");
    Counter& stranded_files_ = counters_.loss(
        "stranded_files",
        "Archive files that a crash left incomplete, and that Weir could not complete");
    Counter& stranded_spools_ = counters_.gauge(
        "stranded_spools",
        "Spools on disk whose records no output will send; send them with 'weir resend'");
};

}  // namespace weir::app
