#pragma once

#include <deque>
#include <mutex>
#include <vector>

#include "collect/context.hpp"
#include "collect/session.hpp"
#include "export/shared_output.hpp"
#include "runtime/blueprint.hpp"
#include "runtime/checkpoint.hpp"
#include "runtime/output_status.hpp"

namespace weir::runtime {

/// A session as it was when its worker ended.
struct SessionReport {
    std::size_t input = 0;
    collect::SessionKey key;
    record::Origin origin;
    u32 outgoing_domain = 0;
    collect::SessionTotals totals;
};

/// What the workers of one process share.
class Shared : Pinned {
public:
    Shared(const Blueprint& plan, CounterRegistry& registry, u32 worker_count)
        : blueprint(plan),
          counters(registry),
          workers(worker_count),
          outputs(plan.config.outputs.size()),
          output_status(outputs.size()),
          checkpoints(workers) {
        for (std::size_t index = 0; index < outputs.size(); ++index) {
            output_status[index].rate_limit.set(plan.config.outputs[index].delivery.rate_limit);
        }
    }

    /// While any output is full, the inputs that can wait for long do. `was_full` is the caller's
    /// own.
    void set_full(bool& was_full, bool is_full) {
        if (std::exchange(was_full, is_full) != is_full) {
            full_outputs_ += is_full ? 1 : -1;
        }
    }
    bool has_full_output() const { return full_outputs_.load(std::memory_order_relaxed) != 0; }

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

    const Blueprint& blueprint;
    CounterRegistry& counters;
    const u32 workers;
    std::atomic<bool> is_stopping = false;  // by a signal
    collect::Shared collecting;
    std::deque<exporting::SharedOutput> outputs;
    std::deque<OutputStatus> output_status;
    Checkpoints checkpoints;

private:
    std::atomic<int> full_outputs_ = 0;
    std::mutex mutex_;
    std::vector<SessionReport> sessions_;
};

}  // namespace weir::runtime
