#pragma once

#include <memory>
#include <span>
#include <vector>

#include "runtime/output/output.hpp"
#include "runtime/worker/checkpoint.hpp"

namespace weir::runtime {

/// A blueprint with its outputs: all that a reload replaces.
struct Plan : Pinned {
    /// Shares with the `running` plan the outputs that the blueprint has kept.
    Plan(Shared& shared, std::shared_ptr<const Blueprint> compiled, const Plan* running);

    /// Tells the outputs that it has kept, too, what feeds them now.
    void join_outputs() const;

    bool holds_kafka_records_from_before(Millis time) const;

    const std::shared_ptr<const Blueprint> blueprint;
    std::vector<std::shared_ptr<Output>> outputs;  // in the order of the configuration
    std::vector<Output*> fresh;                    // those that are for the drivers to open
    Checkpoints::Course course;
};

/// Slow outputs are waited for together. False if one is not whole.
bool close_all(std::span<Output* const> outputs);

}  // namespace weir::runtime
