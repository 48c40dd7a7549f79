#pragma once

#include <memory>

#include "collect/collector.hpp"
#include "runtime/worker/worker_context.hpp"

namespace weir::runtime {

/// One worker's end of an input.
struct InputNode : Pinned {
    InputNode(std::shared_ptr<Input> own, const collect::Context& context)
        : input(std::move(own)),
          collector(input->config.name, input->config.settings, context, input->add_counters(),
                    entry) {}

    const std::shared_ptr<Input> input;
    Connector entry;
    collect::Collector collector;
    const Receiver* receiver = nullptr;  // if it has one of its own
    std::optional<std::size_t> index;    // in the current configuration, unless that has dropped it
};

}  // namespace weir::runtime
