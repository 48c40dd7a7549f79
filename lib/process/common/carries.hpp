#pragma once

#include <span>
#include <vector>

#include "process/common/router_map.hpp"

namespace weir::process {

/// What `Rate::scale` has left over of some counters, for each router. Its records come in one
/// order on any core.
class Carries {
public:
    static constexpr u32 half = 1U << 31;

    explicit Carries(std::size_t counters) : unused_(counters, half) {}

    std::span<u32> of(const record::Source& source, record::Rate rate) {
        return rate.size == 1 ? unused_ : by_router_.get(source, [this] { return unused_; });
    }

private:
    std::vector<u32> unused_;  // by whole rates
    RouterMap<std::vector<u32>> by_router_;
};

}  // namespace weir::process
