#pragma once

#include <algorithm>
#include <map>

#include "core/time.hpp"
#include "process/aggregate/strays.hpp"

namespace weir::process::aggregate {

/// Bounds the time that a worker spends on dividing one exporter's flows among intervals. Each part
/// costs about as much as ten whole records.
class DivisionBudget {
public:
    /// False if the flow must be placed whole.
    bool take(const Owner& exporter, u64 parts, Millis now) {
        if (parts <= free_parts) {
            return true;
        }
        if (now >= next_sweep_) {
            next_sweep_ = now + second;
            std::erase_if(paid_until_, [&](const auto& each) { return each.second <= now * rate; });
        }
        u64& paid_until = paid_until_[exporter];
        const u64 after = std::max(paid_until, now * rate) + parts;
        if (after > (now * rate) + burst) {
            return false;
        }
        paid_until = after;
        return true;
    }

private:
    static constexpr u64 free_parts = 8;
    static constexpr u64 rate = 1000;  // parts in a millisecond: about a fifth of a core
    static constexpr u64 burst = 250'000;

    std::map<Owner, u64> paid_until_;  // in the time that one part is given
    Millis next_sweep_ = 0;
};

}  // namespace weir::process::aggregate
