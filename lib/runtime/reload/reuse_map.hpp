#pragma once

#include <optional>
#include <vector>

namespace weir::runtime {

/// What a compiled configuration takes over from the one that runs. Places are positions in that
/// one.
struct ReuseMap {
    struct Output {
        std::optional<std::size_t> place;  // of the output with its name and URL
        bool is_kept = false;              // or else that one makes way for it
    };
    struct Pipeline {
        std::size_t place = 0;
        std::vector<bool> keeps;  // for each step, the one in the same position there
        /// From this step on, records may be held that came by a way which is no more.
        std::optional<std::size_t> mixed_from;
        bool leads_to_news = false;  // an output behind it is new, or has another feed
    };

    std::vector<std::optional<std::size_t>> inputs;  // the place of each that lives on
    std::vector<Output> outputs;
    std::vector<Pipeline> pipelines;
};

}  // namespace weir::runtime
