#pragma once

#include <memory>
#include <optional>

#include "export/exporter.hpp"
#include "export/statistics.hpp"
#include "runtime/workplace.hpp"
#include "runtime/output.hpp"

namespace weir::runtime {

/// One worker's end of an output: its exporter, and the sink that this writes to.
class OutputEnd final : public record::Consumer {
public:
    /// `index` is the output's position in the blueprint.
    OutputEnd(Workplace& place, Output& output, const Blueprint& blueprint, std::size_t index);

    void push(const record::Batch& batch) override {
        (successor_ == nullptr ? this : successor_)->exporter_.push(batch);
    }

    /// From now on the pipelines of this blueprint feed it.
    void follow(const Blueprint& blueprint, std::size_t index);
    /// What it is still given goes to the output that has taken its place at the same collector.
    void yield_to(OutputEnd& successor) { successor_ = &successor; }

    void keep_house();
    void retire(const record::Source& source) { exporter_.retire(source); }
    void report();

    /// Its open messages must have been sent. Returns whether it may go.
    bool let_go() { return (paced_ ? *paced_ : *sink_).let_go(); }

private:
    std::unique_ptr<exporting::Sink> sink_;
    std::unique_ptr<exporting::Sink> paced_;
    OutputEnd* successor_ = nullptr;
    exporting::Exporter exporter_;
    std::optional<exporting::Statistics> statistics_;  // on the home worker
    Digest feed_;
};

}  // namespace weir::runtime
