#pragma once

#include <optional>
#include <vector>

namespace weir::runtime {

/// What a blueprint takes over from the one that runs. Places are positions in that one.
struct Heritage {
    struct Output {
        std::optional<std::size_t> place;  // of the output with its name and URL
        bool is_kept = false;              // or else that one makes way for it
    };
    struct Pipeline {
        std::size_t place = 0;
        std::vector<bool> keeps;  // for each step, the one in the same position there
    };

    std::vector<Output> outputs;
    std::vector<Pipeline> pipelines;
};

}  // namespace weir::runtime
