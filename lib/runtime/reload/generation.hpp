#pragma once

#include <memory>
#include <span>
#include <vector>

#include "runtime/input.hpp"
#include "runtime/output/output.hpp"
#include "runtime/worker/checkpoint.hpp"
#include "runtime/worker/ready_flags.hpp"

namespace weir::runtime {

/// A compiled configuration with its inputs and outputs: all that a reload replaces.
struct Generation : Pinned {
    /// Shares with the `running` generation those that the compiled configuration has kept.
    Generation(ProcessContext& shared, std::shared_ptr<const CompiledConfig> config,
               const Generation* running);

    void start_inputs(Handover& inherited) const;

    /// Tells the outputs that it has kept, too, what feeds them now.
    void join_outputs() const;

    /// Has each fresh output await those of `leaving` whose file, spool or port it needs.
    void succeed(std::span<const std::shared_ptr<Output>> leaving) const;

    bool holds_kafka_records_from_before(Millis time) const;

    const std::shared_ptr<const CompiledConfig> compiled;
    std::vector<std::shared_ptr<Input>> inputs;
    std::vector<Input*> fresh_inputs;
    std::vector<std::shared_ptr<Output>> outputs;  // in the order of the configuration
    std::vector<Output*> fresh;                    // those that are for the drivers to open
    std::vector<std::shared_ptr<const OutputStatus>>
        closing;  // of earlier ones; set before the course opens
    Checkpoints::Course course;
    ReadyFlags ready;
};

/// Slow outputs are waited for together. False if one is not whole.
bool close_all(std::span<const std::shared_ptr<Output>> outputs);

}  // namespace weir::runtime
