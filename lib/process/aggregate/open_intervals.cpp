#include "process/aggregate/open_intervals.hpp"

#include <algorithm>

namespace weir::process::aggregate {
namespace {

constexpr auto size_of = [](const auto& interval) { return interval.second.table->size(); };

}  // namespace

bool OpenIntervals::add(Millis start, const Rows& rows, record::Selection chosen) {
    const Open& interval = open(start);
    const bool late = interval.ticket.late;
    Aggregates& table = *interval.table;
    keys_ -= table.size();
    memory_ -= table.memory();
    table.merge(rows, chosen, members_);
    keys_ += table.size();
    memory_ += table.memory();
    while (keys_ > plan_.spec.max_keys || memory_ > plan_.spec.max_memory) [[unlikely]] {
        export_early(std::ranges::max_element(intervals_, {}, size_of));
    }
    return late;
}

OpenIntervals::Open& OpenIntervals::open(Millis start) {
    if (const auto found = intervals_.find(start); found != intervals_.end()) [[likely]] {
        return found->second;
    }
    if (intervals_.size() >= plan_.spec.max_intervals) {
        export_early(choose_stray(start));
    }
    Open& interval = intervals_[start];
    interval.table = std::make_unique<Aggregates>(plan_);
    interval.ticket = schedule_.join(start, context_.now);
    next_deadline_ = std::min(next_deadline_, interval.ticket.round.deadline);
    return interval;
}

/// Wrong clocks scatter few records over many intervals, so a small one near the newcomer goes.
/// Those around the present, which are half of all at most, are spared however small they are yet.
OpenIntervals::Map::iterator OpenIntervals::choose_stray(Millis start) {
    constexpr unsigned candidates = 16;
    const Millis now = context_.shown_time();
    const Millis reach = plan_.spec.max_intervals / 4 * plan_.spec.interval;
    const auto future = intervals_.lower_bound(now + reach);
    auto smallest = intervals_.end();
    auto next = intervals_.lower_bound(start);
    for (unsigned seen = 0; seen < candidates;) {
        if (next == intervals_.end()) {
            next = intervals_.begin();
        } else if (next->first + reach >= now && next->first < now + reach) {
            next = future;
        } else {
            smallest = seen++ == 0 || size_of(*next) < size_of(*smallest) ? next : smallest;
            ++next;
        }
    }
    return smallest;
}

void OpenIntervals::close_until(Millis now) {
    next_deadline_ = never;
    for (auto interval = intervals_.begin(); interval != intervals_.end();) {
        if (const Millis deadline = interval->second.ticket.round.deadline; deadline <= now) {
            interval = hand_over(interval, false);
        } else {
            next_deadline_ = std::min(next_deadline_, deadline);
            ++interval;
        }
    }
}

OpenIntervals::Map::iterator OpenIntervals::hand_over(Map::iterator interval, bool early) {
    auto& [ticket, table] = interval->second;
    keys_ -= table->size();
    memory_ -= table->memory();
    schedule_.hand_over(ticket.round, context_.worker, std::move(table), early);
    return intervals_.erase(interval);
}

void OpenIntervals::export_early(Map::iterator interval) {
    ++counters_.early_exports;
    hand_over(interval, true);
}

}  // namespace weir::process::aggregate
