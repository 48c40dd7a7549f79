#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "export/shared_output.hpp"
#include "runtime/driver.hpp"
#include "runtime/output/output_status.hpp"
#include "runtime/reload/compiled_config.hpp"

namespace weir::runtime {

class ProcessContext;

/// An output for as long as it is open, which may be through many reloads.
class Output : Pinned {
public:
    Output(ProcessContext& process, const CompiledConfig& compiled, std::size_t index);
    ~Output();

    /// A new group for the calling thread, under this output's name.
    CounterGroup& add_counters() { return counters_->group({"outputs", config.name}); }

    /// Whether only files and Kafka feed it, which wait rather than lose.
    bool can_wait() const { return can_wait_.load(std::memory_order_relaxed); }
    /// Whether it is down, and its flows all go to other members of groups.
    bool is_passed_over() const;
    /// While an output is full, the files and Kafka topics that feed it wait. `was_full` is the
    /// caller's own.
    void set_full(bool& was_full, bool is_full);

    /// Under which name a takeover passes on this part of it.
    std::string name_in_handover(std::string_view part) const {
        return std::string(part) + " of " + config.name + ' ' + config.url;
    }

    /// Whether an earlier output still has the file, spool or port that this one needs.
    bool awaits_predecessors() const;

    // For the thread that starts, reloads or ends Weir.

    /// Learns its place among the pipelines and groups.
    void join(const config::Config& plan, std::size_t index,
              std::span<const std::shared_ptr<Input>> inputs,
              std::span<const std::shared_ptr<Output>> all);
    /// Awaits `earlier` if the two cannot be open at once.
    void succeed(const Output& earlier);
    std::shared_ptr<const OutputStatus> shared_status() const { return status_; }
    /// After the workers have let go of it. From now on no input waits for it.
    void begin_closing();
    bool await_end(Millis longest) const { return !channel || channel->await_end(longest); }
    /// False if it is not whole.
    bool close();

    ProcessContext& shared;
    const config::Output config;  // as it was opened; `join` tells what feeds it now
    const ipfix::Registry& elements;
    const std::vector<record::FieldName> keys;
    const std::vector<record::FieldName> columns;
    exporting::Sink::Traits traits = config.traits();  // its driver may narrow them as it opens it

private:
    void hold_inputs(int change);

    CounterLease counters_;
    std::shared_ptr<OutputStatus> status_ = std::make_shared<OutputStatus>();
    std::vector<std::shared_ptr<const OutputStatus>> predecessors_;
    std::atomic<bool> can_wait_ = config.can_wait;

    mutable std::mutex mutex_;
    int full_ends_ = 0;
    std::vector<std::shared_ptr<Input>> sources_;
    bool is_named_alone_ = true;
    std::vector<std::vector<std::shared_ptr<const OutputStatus>>> groups_;

public:
    OutputStatus& status = *status_;
    exporting::SharedOutput exporting;
    std::unique_ptr<OutputChannel> channel;  // last, as its threads use the rest
};

}  // namespace weir::runtime
