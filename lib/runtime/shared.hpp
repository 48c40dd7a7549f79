#pragma once

#include <algorithm>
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
          checkpoints(workers),
          inputs_held_(plan.config.inputs.size()) {
        for (std::size_t index = 0; index < outputs.size(); ++index) {
            output_status[index].rate_limit.set(plan.config.outputs[index].delivery.rate_limit);
        }
    }

    /// While an output is full, the files and Kafka topics that feed it wait. `was_full` is the
    /// caller's own.
    void set_full(std::size_t output, bool& was_full, bool is_full) {
        if (std::exchange(was_full, is_full) == is_full) {
            return;
        }
        for (const std::size_t input : blueprint.config.outputs[output].sources) {
            const bool is_file = blueprint.config.inputs[input].scheme == config::Scheme::file;
            (is_file ? files_held_ : inputs_held_[input]) += is_full ? 1 : -1;
        }
    }
    bool must_wait(std::size_t input) const { return inputs_held_[input] != 0; }

    /// Files are merged by time, and so wait together.
    bool files_must_wait() const { return files_held_.load(std::memory_order_relaxed) != 0; }

    /// Whether every flow for this output, which is down, goes to another member of a group.
    bool is_passed_over(std::size_t output) const {
        const auto is_up = [this](std::size_t each) { return output_status[each].is_up.load(); };
        return !blueprint.config.outputs[output].is_named_alone && !is_up(output) &&
               std::ranges::all_of(blueprint.config.groups, [&](const config::Group& group) {
                   return std::ranges::count(group.members, output) == 0 ||
                          std::ranges::any_of(group.members, is_up);
               });
    }

    bool holds_kafka_records_from_before(Millis time) const {
        return !std::ranges::equal(
            blueprint.config.outputs, output_status,
            [time](const config::Output& output, const OutputStatus& status) {
                return !output.is_fed_by_kafka || status.unsafe_since >= time;
            });
    }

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
    std::atomic<int> files_held_ = 0;  // by so many outputs
    std::vector<std::atomic<int>> inputs_held_;
    std::mutex mutex_;
    std::vector<SessionReport> sessions_;
};

}  // namespace weir::runtime
