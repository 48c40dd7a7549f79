#pragma once

#include <memory>
#include <string>
#include <vector>

#include "export/exporter.hpp"
#include "process/step.hpp"
#include "record/batch_buffer.hpp"
#include "runtime/worker/worker_context.hpp"

namespace weir::runtime {

/// Changes records so that an output's collector reads them rightly. Most outputs never need that,
/// so the stages are made for the first batch that does.
class OutputStages : Pinned {
public:
    OutputStages(WorkerContext& place, std::string output, exporting::Exporter& exporter)
        : place_(place), exporter_(exporter), output_(std::move(output)) {}

    void push(const record::Batch& batch) {
        if (batch.has_recalled()) [[unlikely]] {
            push_with_recalled(batch);
        } else {
            push_new(batch);
        }
    }

private:
    void push_new(const record::Batch& batch) {
        if (needs_stages(batch)) [[unlikely]] {
            pass_through_stages(batch);
        } else {
            exporter_.push(batch);
        }
    }

    bool needs_stages(const record::Batch& batch) const {
        const auto is_restated = [this](const record::Run& run) {
            const record::Source& source = *run.envelope.source;
            return source.has_wrong_rates || (source.has_firewall_counters && is_udp_);
        };
        return is_always_used_ ||
               (serves_collector_ && std::ranges::any_of(batch.runs, is_restated));
    }

    void push_with_recalled(const record::Batch& batch);
    void pass_through_stages(const record::Batch& batch);
    process::Stage& first_stage();
    void make_stages();

    WorkerContext& place_;
    exporting::Exporter& exporter_;
    const exporting::Settings& settings_ = exporter_.state().settings;
    bool is_always_used_ =
        settings_.sampling != exporting::SamplingMode::as_sent || settings_.sends_deltas;
    bool serves_collector_ = settings_.serves_collector();
    bool is_udp_ = !exporter_.state().traits.reliable;
    bool makes_deltas_ = settings_.sends_deltas || settings_.has_delta_columns || is_udp_;
    std::string output_;
    CounterLease counters_;
    u64 passed_ = 0;
    std::vector<std::unique_ptr<process::Stage>> stages_;  // the last first
    std::unique_ptr<record::BatchBuffer> part_;
};

}  // namespace weir::runtime
