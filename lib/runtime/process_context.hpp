#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "collect/context.hpp"
#include "collect/session.hpp"
#include "export/stated_rates.hpp"
#include "runtime/io/doorbell.hpp"
#include "runtime/output/queued_outputs.hpp"
#include "runtime/reload/compiled_config.hpp"
#include "runtime/worker/checkpoint.hpp"

namespace weir::runtime {

/// A session as it was when its worker ended.
struct SessionReport {
    std::size_t input = 0;
    collect::SessionKey key;
    record::Origin origin;
    u32 outgoing_domain = 0;
    collect::SessionTotals totals;
};

/// What the workers of one process share, through every reload.
class ProcessContext : Pinned {
public:
    ProcessContext(const CompiledConfig& first, CounterRegistry& counter_registry, u32 worker_count)
        : config(first.config),
          registry(first.elements),
          counters(counter_registry),
          workers(worker_count),
          inputs_held_(config.inputs.size()) {}

    /// For outputs that become full, or have room again.
    void hold_input(std::size_t input, int change) {
        const bool is_file = config.inputs[input].scheme == config::Scheme::file;
        (is_file ? files_held_ : inputs_held_[input]) += change;
    }
    bool must_wait(std::size_t input) const { return inputs_held_[input] != 0; }

    /// A replay waits for its outputs for as long as it takes, unless it is told to stop.
    bool waits_without_end() const { return is_replay && !is_stopping; }

    /// Files are merged by time, and so wait together.
    bool files_must_wait() const { return files_held_.load(std::memory_order_relaxed) != 0; }

    void add_sessions(std::size_t input, std::span<const std::unique_ptr<collect::Session>> ended) {
        const std::scoped_lock lock(mutex_);
        for (const auto& session : ended) {
            sessions_.push_back({.input = input,
                                 .key = session->key,
                                 .origin = session->source.origin,
                                 .outgoing_domain = session->source.outgoing_domain,
                                 .totals = session->totals});
        }
    }

    /// After the workers have ended.
    std::span<const SessionReport> sessions() const { return sessions_; }

    /// As at the start. Its pipelines and outputs may since have been replaced: see `Generation`.
    const config::Config config;
    const bool is_replay = config.is_replay();
    const std::shared_ptr<const ipfix::Registry> registry;
    CounterRegistry& counters;
    const u32 workers;
    std::atomic<bool> is_stopping = false;       // by a signal
    std::atomic<bool> has_stuck_thread = false;  // which may yet come back to its output
    collect::Shared collecting;
    exporting::StatedRates stated_rates;
    Checkpoints checkpoints;
    std::vector<Doorbell> doorbells = std::vector<Doorbell>(workers);
    QueuedOutputs queued{workers};

private:
    std::atomic<int> files_held_ = 0;  // by so many outputs
    std::vector<std::atomic<int>> inputs_held_;
    std::mutex mutex_;
    std::vector<SessionReport> sessions_;
};

}  // namespace weir::runtime
