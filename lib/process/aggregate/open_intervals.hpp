#pragma once

#include <map>
#include <memory>

#include "process/aggregate/counters.hpp"
#include "process/aggregate/schedule.hpp"
#include "process/aggregate/strays.hpp"
#include "process/step.hpp"

namespace weir::process::aggregate {

/// The tables that one worker is filling, within the step's limits.
class OpenIntervals {
public:
    OpenIntervals(const Plan& plan, Schedule& schedule, const StageContext& context,
                  Counters& counters)
        : plan_(plan),
          schedule_(schedule),
          context_(context),
          counters_(counters),
          members_(plan.shape) {}

    /// Merges the chosen rows into the interval that begins at `start`. Returns whether they
    /// are late.
    bool add(Millis start, const Rows& rows, record::Selection chosen,
             const Provenance& provenance);

    /// Whether a flow may be divided among intervals. Each part can force a table out, and these
    /// pile up until the worker's turn is over.
    bool may_divide(u16 row, const Provenance& provenance) const;

    /// No early table waits any more.
    void forgive() { forced_out_.clear(); }

    /// Hands over the tables whose deadline is at or before `now`.
    void close_due(Millis now) {
        if (now >= next_deadline_) [[unlikely]] {
            close_until(now);
        }
    }

    /// Hands over early those that were opened before this time.
    void hasten(Millis time);

    /// The first table whose interval starts at or after this time, or null.
    std::pair<Millis, Aggregates*> first_from(Millis start) {
        const auto found = intervals_.lower_bound(start);
        return found == intervals_.end() ? std::pair<Millis, Aggregates*>()
                                         : std::pair(found->first, found->second.table.get());
    }

    /// The home worker also shows the restored tables that no worker has resumed.
    void show_fill();

private:
    struct Open {
        Schedule::Ticket ticket;
        std::unique_ptr<Aggregates> table;
        bool is_stray = false;  // then `owner` is charged for it
        Owner owner;
    };
    using Map = std::map<Millis, Open>;

    Millis distance_from_clock(Millis start) const;
    bool is_far_off(Millis start) const;
    Map::iterator open(Millis start, const Owner& owner);
    void make_room(Millis start, const Owner& owner);
    Map::iterator choose_small(const Strays::Starts& starts, Millis newcomer);
    void charge(Map::iterator interval, const Owner& owner);
    void discharge(Map::iterator interval);
    void close_until(Millis now);
    Map::iterator hand_over(Map::iterator interval, bool early);
    void export_early(Map::iterator interval, const Owner& cause);

    const Plan& plan_;
    Schedule& schedule_;
    const StageContext& context_;
    Counters& counters_;
    Rows members_;
    Map intervals_;
    Strays strays_;
    std::map<Owner, u32> forced_out_;  // tables, by whose records did it
    Fill fill_{counters_.group, "open_intervals",
               "Open aggregation intervals, limited by 'max_intervals'"};
    Millis next_deadline_ = never;
    u64 keys_ = 0;
    u64 memory_ = 0;
};

}  // namespace weir::process::aggregate
