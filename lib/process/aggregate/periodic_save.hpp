#pragma once

#include <optional>

#include "process/aggregate/open_intervals.hpp"
#include "process/aggregate/persistence.hpp"

namespace weir::process::aggregate {

/// Once in each period, copies those of a worker's open tables that have changed.
class PeriodicSave {
public:
    PeriodicSave(const Plan& plan, const Persistence& persistence, OpenIntervals& intervals)
        : plan_(plan), persistence_(persistence), intervals_(intervals) {}

    /// Does a slice. False if nothing is due.
    bool poll(Millis now) {
        if (!next_) {
            if (now < due_ || persistence_.period() == 0) [[likely]] {
                return false;
            }
            due_ = now + persistence_.period();
            next_ = 0;
        }
        const auto [start, table] = intervals_.first_from(*next_);
        if (table == nullptr || table->file != file_) {
            copy_.reset();  // its table has gone
        }
        if (table == nullptr) {
            next_.reset();
        } else {
            next_ = copy_some(*table, start) ? start + 1 : start;
        }
        return true;
    }

private:
    /// A slow disk gets no second copy before it has taken the first.
    bool copy_some(Aggregates& table, Millis start) {
        if (!copy_) {
            if (table.is_saved() || table.is_being_saved()) {
                return true;
            }
            persistence_.begin_copy(table, start);
            file_ = table.file;
            copy_.emplace(plan_);
        }
        if (!copy_->copy_some(table)) {
            return false;
        }
        persistence_.save(table, start, std::move(*copy_));
        copy_.reset();
        return true;
    }

    const Plan& plan_;
    const Persistence& persistence_;
    OpenIntervals& intervals_;
    Millis due_ = 0;
    std::optional<Millis> next_;  // the start of the next table, during a round
    std::optional<TableCopier> copy_;
    std::string file_;  // of the table that is being copied
};

}  // namespace weir::process::aggregate
