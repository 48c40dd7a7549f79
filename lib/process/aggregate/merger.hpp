#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "process/aggregate/clearance.hpp"
#include "process/aggregate/row_writer.hpp"
#include "process/aggregate/schedule.hpp"
#include "process/aggregate/top_rows.hpp"

namespace weir::process::aggregate {

/// On the home worker: merges the tables of a closed interval into the largest, and exports that.
/// It works a batch at a time, so that reception never stalls.
class Merger {
public:
    Merger(const Plan& plan, Schedule& schedule, const Persistence& persistence,
           const StageContext& context, Counters& counters)
        : plan_(plan),
          schedule_(schedule),
          now_(context.now),
          clearance_(persistence),
          writer_(plan, context, counters),
          rows_(plan.shape),
          top_(plan) {}

    /// Returns false if nothing is due.
    bool poll(Millis now, bool may_emit);

    /// From now on, an interval whose time has not come is saved for the next run.
    void keep_open_ones() { keeps_open_ones_ = true; }

    bool holds_from_before(Millis time) const {
        return (!closed_.tables.empty() && closed_.since < time) ||
               schedule_.holds_from_before(time);
    }

private:
    /// For the last of the closed tables.
    enum class Phase : u8 { merge, count_members, rank, write };

    /// Each does a slice of its phase, and returns whether that is over.
    bool merge();
    bool count_members();
    bool rank();
    bool write();

    void begin_last();
    u32 end_of_slice(std::size_t size) const {
        return static_cast<u32>(std::min<std::size_t>(size, next_row_ + record::batch_capacity));
    }
    void write_row(const u64* row, bool is_remainder);

    const Plan& plan_;
    Schedule& schedule_;
    const Time& now_;
    Clearance clearance_;
    bool keeps_open_ones_ = false;
    RowWriter writer_;
    Rows rows_;
    TopRows top_;
    Schedule::Closed closed_;
    Phase phase_ = Phase::merge;
    std::size_t next_table_ = 0;
    u32 next_row_ = 0;
    std::deque<u32> earlier_points_;  // chains the points of each row; the row has the last, plus 1
    std::vector<Point> points_;
};

}  // namespace weir::process::aggregate
