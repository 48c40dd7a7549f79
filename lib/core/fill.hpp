#pragma once

#include <string_view>

#include "core/counters.hpp"

namespace weir {

/// Shows how full one thread's table or queue is, as the gauges NAME, NAME_limit and
/// NAME_near_limit. Readers add up the threads, and the last tells of one that is full while the
/// others have room.
class Fill : Pinned {
public:
    static constexpr const char* limit_suffix = "_limit";
    static constexpr const char* near_limit_suffix = "_near_limit";

    Fill(CounterGroup& counters, std::string_view name, std::string_view help);

    /// For once in a batch or a poll, not for each record.
    void set(u64 used, u64 limit) {
        if (used != last_used_ || limit != last_limit_) {
            publish(used, limit);
        }
    }

private:
    void publish(u64 used, u64 limit);

    u64 last_used_ = 0;
    u64 last_limit_ = 0;
    Counter& used_;
    Counter& limit_;
    Counter& near_limit_;
};

}  // namespace weir
