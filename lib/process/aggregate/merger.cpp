#include "process/aggregate/merger.hpp"

#include <array>
#include <functional>
#include <optional>
#include <utility>

namespace weir::process::aggregate {

bool Merger::poll(Millis now, bool may_emit) {
    if (closed_.tables.empty()) {
        if (!schedule_.has_due(now)) [[likely]] {
            return false;
        }
        if (std::optional<Schedule::Closed> closed = schedule_.take(now)) {
            closed_ = std::move(*closed);
            clearance_.begin(closed_, keeps_open_ones_ && closed_.deadline > now_.steady,
                             now_.steady);
            std::ranges::stable_sort(closed_.tables, std::greater(), &Aggregates::size);
            begin_last();
        }
        return true;
    }
    if (const Clearance::State state = clearance_.state(closed_, now_.steady);
        state != Clearance::State::may_leave) {
        if (state == Clearance::State::kept) {
            closed_.tables.clear();
        }
        return true;
    }
    constexpr std::array slices{&Merger::merge, &Merger::count_members, &Merger::rank,
                                &Merger::write};
    if ((may_emit || phase_ != Phase::write) && (this->*slices[static_cast<u8>(phase_)])()) {
        next_row_ = 0;
        if (phase_ == Phase::merge || phase_ == Phase::write) {
            closed_.tables.pop_back();
            if (closed_.tables.empty()) {
                clearance_.end();
            }
            begin_last();
        } else {
            phase_ = static_cast<Phase>(static_cast<u8>(phase_) + 1);
        }
    }
    return true;
}

void Merger::begin_last() {
    phase_ = closed_.tables.size() > 1 ? Phase::merge : Phase::count_members;
    next_table_ = phase_ == Phase::merge ? 0 : 1;
    earlier_points_.clear();
    top_.clear();
}

bool Merger::merge() {
    const Table& table = closed_.tables.back()->tables[next_table_];
    if (const u16 count = table.copy_out(next_row_, rows_); count != 0) {
        closed_.tables.front()->tables[next_table_].merge(rows_, record::first_indexes(count));
        next_row_ += count;
        return false;
    }
    next_row_ = 0;
    return ++next_table_ > plan_.sets.size();
}

bool Merger::count_members() {
    if (next_table_ > plan_.sets.size()) {
        return true;
    }
    std::deque<Table>& tables = closed_.tables.back()->tables;
    const SetPlan& set = plan_.sets[next_table_ - 1];
    const Table& members = tables[next_table_];
    for (const u32 end = end_of_slice(members.size()); next_row_ < end; ++next_row_) {
        u64& total = tables.front().find(members.row(next_row_))[set.total];
        if (set.value != nullptr) {
            ++total;
        } else {
            earlier_points_.push_back(static_cast<u32>(std::exchange(total, next_row_ + 1)));
        }
    }
    if (next_row_ == members.size()) {
        next_row_ = 0;
        ++next_table_;
    }
    return false;
}

bool Merger::rank() {
    const Table& table = closed_.tables.back()->tables.front();
    if (plan_.spec.top == 0 || next_row_ == table.size()) {
        return top_.sort_some();
    }
    for (const u32 end = end_of_slice(table.size()); next_row_ < end; ++next_row_) {
        top_.offer(table.row(next_row_));
    }
    return false;
}

bool Merger::write() {
    const Table& table = closed_.tables.back()->tables.front();
    const bool has_remainder = !top_.remainder.empty() && !plan_.spec.is_ranking;
    const std::size_t count =
        plan_.spec.top == 0 ? table.size() : top_.best.size() + (has_remainder ? 1 : 0);
    for (const u32 end = end_of_slice(count); next_row_ < end; ++next_row_) {
        const bool is_remainder = plan_.spec.top != 0 && next_row_ == top_.best.size();
        write_row(plan_.spec.top == 0 ? table.row(next_row_)
                  : is_remainder      ? top_.remainder.data()
                                      : top_.best[next_row_],
                  is_remainder);
        if (plan_.spec.is_ranking) {
            writer_.flush();  // as it would sort the rows by their layouts
        }
    }
    writer_.flush();
    return next_row_ == count;
}

void Merger::write_row(const u64* row, bool is_remainder) {
    points_.clear();
    if (const SetPlan* set = plan_.points(); set != nullptr && !is_remainder) {
        const Table& members = closed_.tables.back()->tables.back();
        for (auto link = static_cast<u32>(row[set->total]); link != 0;
             link = earlier_points_[link - 1]) {
            std::copy_n(members.row(link - 1) + plan_.shape.keys, set->width,
                        points_.emplace_back().begin());
        }
    }
    writer_.add(row, {.start = closed_.start,
                      .end = closed_.start + plan_.spec.interval,
                      .points = points_,
                      .is_remainder = is_remainder});
}

}  // namespace weir::process::aggregate
