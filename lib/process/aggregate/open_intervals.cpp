#include "process/aggregate/open_intervals.hpp"

#include <algorithm>
#include <utility>

namespace weir::process::aggregate {
namespace {

constexpr auto size_of = [](const auto& interval) { return interval.second.table->size(); };

}  // namespace

bool OpenIntervals::add(Millis start, const Rows& rows, record::Selection chosen,
                        const Provenance& provenance) {
    auto interval = intervals_.find(start);
    if (interval == intervals_.end()) [[unlikely]] {
        interval = open(start, provenance.owner_of(chosen));
    } else if (const Open& known = interval->second; known.is_stray) {
        // An exporter's limit must not send the records of others, or of the present, out early.
        if (!is_far_off(start)) {
            discharge(interval);
        } else if (known.owner && known.owner != provenance.owner_of(chosen)) {
            charge(interval, std::nullopt);
        }
    }
    const bool late = interval->second.ticket.late;
    Aggregates& table = *interval->second.table;
    keys_ -= table.size();
    memory_ -= table.memory();
    table.merge(rows, chosen, members_);
    keys_ += table.size();
    memory_ += table.memory();
    while (keys_ > plan_.spec.max_keys || memory_ > plan_.spec.max_memory) [[unlikely]] {
        // Far-off ones go first, as a clock that is ahead keeps its keys here for long.
        const auto rank = [](const auto& each) {
            return std::pair(each.second.is_stray, size_of(each));
        };
        export_early(std::ranges::max_element(intervals_, {}, rank), provenance.owner_of(chosen));
    }
    return late;
}

bool OpenIntervals::may_divide(u16 row, const Provenance& provenance) const {
    constexpr u32 most_forced_out = 4096;
    const auto found =
        forced_out_.empty() ? forced_out_.end() : forced_out_.find(provenance.owner_of({&row, 1}));
    return found == forced_out_.end() || found->second < most_forced_out;
}

void OpenIntervals::show_fill() {
    const auto with = [this](u64 own, const std::atomic<u64>& restored) {
        return own +
               (context_.worker == home_worker ? restored.load(std::memory_order_relaxed) : 0);
    };
    const Schedule::Restored& restored = schedule_.restored();
    counters_.keys.set(with(keys_, restored.keys), plan_.spec.max_keys);
    counters_.memory.set(with(memory_, restored.memory), plan_.spec.max_memory);
    fill_.set(with(intervals_.size(), restored.tables), plan_.spec.max_intervals);
}

Millis OpenIntervals::distance_from_clock(Millis start) const {
    const Millis now = context_.shown_time();
    return std::max(start, now) - std::min(start, now);
}

/// The others are a quarter of `max_intervals` at most.
bool OpenIntervals::is_far_off(Millis start) const {
    return distance_from_clock(start) >= plan_.spec.max_intervals / 8 * plan_.spec.interval;
}

OpenIntervals::Map::iterator OpenIntervals::open(Millis start, const Owner& owner) {
    make_room(start, owner);
    const auto interval = intervals_.try_emplace(start).first;
    interval->second.ticket = schedule_.join(start, context_.now);
    std::unique_ptr<Aggregates>& table = interval->second.table;
    table = schedule_.resume(interval->second.ticket);
    if (!table) {
        table = std::make_unique<Aggregates>(plan_);
    }
    keys_ += table->size();
    memory_ += table->memory();
    next_deadline_ = std::min(next_deadline_, interval->second.ticket.round.deadline);
    if (is_far_off(start)) {
        charge(interval, owner);
    }
    return interval;
}

void OpenIntervals::make_room(Millis start, const Owner& owner) {
    const Strays::Starts* own = owner && is_far_off(start) ? strays_.of(owner) : nullptr;
    if (own != nullptr && own->size() >= plan_.spec.max_exporter_intervals) {
        export_early(choose_small(*own, start), owner);
    } else if (intervals_.size() < plan_.spec.max_intervals) {
        return;
    } else if (const Strays::Starts* most = strays_.of_greediest()) {
        export_early(choose_small(*most, start), owner);
    } else {
        const auto first = intervals_.begin();
        const auto last = std::prev(intervals_.end());
        export_early(
            distance_from_clock(first->first) >= distance_from_clock(last->first) ? first : last,
            owner);
    }
}

/// Wrong clocks scatter few records over many intervals, so the smallest of a few will do.
OpenIntervals::Map::iterator OpenIntervals::choose_small(const Strays::Starts& starts,
                                                         Millis newcomer) {
    constexpr std::size_t candidates = 16;
    auto smallest = intervals_.end();
    auto next = starts.lower_bound(newcomer);
    for (std::size_t seen = 0; seen < std::min(candidates, starts.size()); ++seen, ++next) {
        next = next == starts.end() ? starts.begin() : next;
        const auto candidate = intervals_.find(*next);
        smallest = seen == 0 || size_of(*candidate) < size_of(*smallest) ? candidate : smallest;
    }
    return smallest;
}

void OpenIntervals::charge(Map::iterator interval, const Owner& owner) {
    discharge(interval);
    interval->second.is_stray = true;
    interval->second.owner = owner;
    strays_.charge(owner, interval->first);
}

void OpenIntervals::discharge(Map::iterator interval) {
    if (std::exchange(interval->second.is_stray, false)) {
        strays_.discharge(interval->second.owner, interval->first);
    }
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

void OpenIntervals::hasten(Millis time) {
    for (auto interval = intervals_.begin(); interval != intervals_.end();) {
        if (interval->second.ticket.since < time) {
            ++counters_.early_exports;
            interval = hand_over(interval, true);
        } else {
            ++interval;
        }
    }
}

OpenIntervals::Map::iterator OpenIntervals::hand_over(Map::iterator interval, bool early) {
    discharge(interval);
    auto& table = interval->second.table;
    keys_ -= table->size();
    memory_ -= table->memory();
    schedule_.hand_over(interval->second.ticket, context_.worker, std::move(table), early);
    return intervals_.erase(interval);
}

void OpenIntervals::export_early(Map::iterator interval, const Owner& cause) {
    ++forced_out_[cause];
    ++counters_.early_exports;
    hand_over(interval, true);
}

}  // namespace weir::process::aggregate
