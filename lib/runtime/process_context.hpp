#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "collect/context.hpp"
#include "collect/session.hpp"
#include "export/stated_rates.hpp"
#include "process/common/saved_totals.hpp"
#include "routes/rib.hpp"
#include "runtime/input.hpp"
#include "runtime/io/doorbell.hpp"
#include "runtime/output/queued_outputs.hpp"
#include "runtime/reload/compiled_config.hpp"
#include "runtime/worker/checkpoint.hpp"

namespace weir::runtime {

/// A session as it was when its worker ended.
struct SessionReport {
    std::string input;
    collect::SessionKey key;
    record::Origin origin;
    u32 outgoing_domain = 0;
    collect::SessionTotals totals;
};

/// What the workers of one process share, through every reload.
class ProcessContext : Pinned {
public:
    ProcessContext(const CompiledConfig& first, CounterRegistry& counter_registry, u32 worker_count)
        : config(first.config), counters(counter_registry), workers(worker_count) {}

    /// For outputs that become full, or have room again.
    void hold_input(Input& input, int change) {
        (input.config.scheme == config::Scheme::file ? files_held_ : input.held_by) += change;
    }

    /// A replay waits for its outputs for as long as it takes, unless it is told to stop.
    bool waits_without_end() const { return is_replay && !is_stopping; }

    /// Files are merged by time, and so wait together.
    bool files_must_wait() const { return files_held_.load(std::memory_order_relaxed) != 0; }

    void add_sessions(const std::string& input,
                      std::span<const std::unique_ptr<collect::Session>> ended) {
        const std::scoped_lock lock(mutex_);
        for (const auto& session : ended) {
            sessions_.push_back({.input = input,
                                 .key = session->key,
                                 .origin = session->source.origin,
                                 .outgoing_domain = session->source.outgoing_domain,
                                 .totals = session->totals});
        }
    }

    void bequeath_sessions(std::vector<collect::SavedSession> more) {
        const std::scoped_lock lock(mutex_);
        std::ranges::move(more, std::back_inserter(bequeathed_sessions));
    }

    struct Refusal {
        Millis time = 0;  // on the wall clock
        std::string error;
    };

    /// Of the latest reload, if that was refused.
    std::optional<Refusal> refusal() {
        const std::scoped_lock lock(mutex_);
        return refusal_;
    }
    void set_refusal(std::optional<Refusal> refusal) {
        const std::scoped_lock lock(mutex_);
        refusal_ = std::move(refusal);
    }

    /// After the workers have ended.
    std::span<const SessionReport> sessions() const { return sessions_; }

    /// As at the start. Its inputs, pipelines and outputs may since have been replaced: see
    /// `Generation`.
    const config::Config config;
    const bool is_replay = config.is_replay();
    const Time started{.wall = wall_millis(), .steady = steady_millis()};
    CounterRegistry& counters;
    const u32 workers;
    std::atomic<bool> is_stopping = false;     // by a signal
    std::atomic<bool> is_told_to_end = false;  // also if a successor fails
    std::atomic<bool> has_successor = false;   // that takes over once it has stopped
    std::atomic<bool> is_standby = config.role == config::Role::standby;
    Handover inherited;
    Handover bequest;
    std::vector<collect::SavedSession> bequeathed_sessions;
    std::atomic<bool> has_stuck_thread = false;  // which may yet come back to its output
    collect::Shared collecting;
    exporting::StatedRates stated_rates;
    routes::Ribs ribs{counters};
    Checkpoints checkpoints;
    process::SavedTotals saved_totals{workers};
    std::vector<Doorbell> doorbells = std::vector<Doorbell>(workers);
    QueuedOutputs queued{workers};

private:
    std::atomic<int> files_held_ = 0;  // by so many outputs
    std::mutex mutex_;
    std::vector<SessionReport> sessions_;
    std::optional<Refusal> refusal_;
};

}  // namespace weir::runtime
