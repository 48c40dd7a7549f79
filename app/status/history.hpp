#pragma once

#include <deque>
#include <map>
#include <string_view>
#include <utility>

#include "app/status/readings.hpp"

namespace weir::app::status {

/// Throughput and loss over the last minutes. Its times are on the steady clock.
class History {
public:
    static constexpr Millis span = 10 * minute;

    /// Rates, a second.
    struct Point {
        Millis time = 0;
        double records_in = 0;
        double records_out = 0;
        double records_lost = 0;
        double other_losses = 0;  // of messages, frames and whatever else has no number of records
    };

    /// A loss counter that has moved at some time.
    struct Loss {
        CounterInfo info;
        u64 total = 0;
        Millis last_time = 0;
        std::deque<std::pair<Millis, u64>> gains;  // within `span`

        u64 since(Millis time) const;
    };
    using Losses = std::map<std::pair<CounterPath, std::string_view>, Loss>;

    /// Marks the readings, and notes what they have gained.
    void record(Readings& readings, Millis now);

    const std::deque<Point>& points() const { return points_; }
    const Losses& losses() const { return losses_; }

private:
    void record_loss(const CounterPath& path, const Readings::Reading& reading, Millis now);

    std::deque<Point> points_;
    Losses losses_;
};

inline bool counts_records(const CounterInfo& info) {
    return info.name.ends_with("_records");
}

}  // namespace weir::app::status
