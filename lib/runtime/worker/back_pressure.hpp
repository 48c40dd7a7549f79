#pragma once

#include <algorithm>
#include <span>

#include "runtime/output/output_node.hpp"

namespace weir::runtime {

/// Tells, for one turn of a worker, whether something that can wait should do so for the outputs
/// that it feeds.
struct BackPressure {
    exporting::Congestion worst = exporting::Congestion::none;  // of all outputs
    bool holds_all = false;  // a replay does, so that its result does not depend on its speed

    bool is_any() const { return holds_all || worst != exporting::Congestion::none; }

    /// All wait out a burst. A slow output holds up a source only if that is `patient`, as a file
    /// or a Kafka topic is, or has no other output to serve.
    bool holds(std::span<OutputNode* const> nodes, std::span<const std::size_t> fed,
               bool patient = false) const {
        using enum exporting::Congestion;
        if (worst == none || holds_all) [[likely]] {
            return holds_all;
        }
        const auto is_at_least = [&](exporting::Congestion level) {
            return [&nodes, level](std::size_t output) {
                return nodes[output]->congestion() >= level;
            };
        };
        return ((patient || worst == brief) &&
                std::ranges::any_of(fed, is_at_least(patient ? lasting : brief))) ||
               (!fed.empty() && std::ranges::all_of(fed, is_at_least(lasting)));
    }
};

}  // namespace weir::runtime
