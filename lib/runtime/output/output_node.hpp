#pragma once

#include <memory>
#include <optional>

#include "export/exporter.hpp"
#include "export/statistics.hpp"
#include "replicate/raw_output.hpp"
#include "runtime/output/output.hpp"
#include "runtime/output/output_stages.hpp"
#include "runtime/worker/worker_context.hpp"

namespace weir::runtime {

/// One worker's end of an output: its exporter, and the sink that this writes to.
class OutputNode final : public record::Consumer {
public:
    /// `index` is the output's position in the compiled configuration.
    OutputNode(WorkerContext& place, Output& output, const CompiledConfig& compiled,
               std::size_t index);

    void push(const record::Batch& batch) override {
        if (place_.is_in_old_graph || successor_ != nullptr) [[unlikely]] {
            (successor_ == nullptr ? this : successor_)->take_leftovers(batch);
        } else {
            stages_.push(batch);
        }
    }

    /// Null unless the output is raw. It then gets no batches.
    replicate::RawOutput* raw() { return raw_ ? &*raw_ : nullptr; }

    /// From now on the pipelines of this compiled configuration feed it.
    void follow(const CompiledConfig& compiled, std::size_t index);
    /// What it is still given goes to the output that has taken its place at the same collector.
    void yield_to(OutputNode& successor) { successor_ = &successor; }

    void keep_house();
    void retire(const record::Source& source) { exporter_.retire(source); }
    void report();
    void park_sequences() { exporter_.park_sequences(); }

    /// Its open messages must have been sent. Returns whether it may go.
    bool let_go() { return sink_->let_go(); }

    exporting::Congestion congestion() const {
        return (successor_ == nullptr ? this : successor_)->sink_->congestion();
    }

    bool free_a_stream() { return exporter_.free_a_stream(); }

private:
    void take_leftovers(const record::Batch& batch);

    const WorkerContext& place_;
    std::unique_ptr<exporting::Sink> sink_;
    OutputNode* successor_ = nullptr;
    exporting::Exporter exporter_;
    OutputStages stages_;
    std::optional<exporting::Statistics> statistics_;  // on the home worker
    std::optional<replicate::RawOutput> raw_;
    Digest feed_;
    const record::Anonymizers* anonymizers_ =
        nullptr;  // of the compiled configuration that it follows
};

}  // namespace weir::runtime
