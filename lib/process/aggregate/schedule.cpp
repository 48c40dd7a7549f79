#include "process/aggregate/schedule.hpp"

#include <algorithm>

namespace weir::process::aggregate {

Schedule::Ticket Schedule::join(Millis start, const Time& now) {
    constexpr std::size_t intervals_remembered = 1 << 17;
    const std::scoped_lock lock(mutex_);
    const auto known = deadlines_.find(start);
    const bool seen = known != deadlines_.end();
    auto round =
        seen ? rounds_.find({.deadline = known->second.deadline, .start = start}) : rounds_.end();

    if (round == rounds_.end() || round->first.deadline <= now.steady) {
        // An interval far in the future comes from a wrong clock, and is not kept for ever. It
        // closes well before the records of right clocks come, and these are not late for that.
        const Millis end = start + spec_.interval;
        const Millis until_end = end - std::min(end, now.wall);
        const bool is_premature = until_end > (2 * (spec_.interval + day)) + spec_.grace;
        const Millis wait = (is_premature ? spec_.interval + day : until_end) + spec_.grace;
        const Millis deadline = spec_.composition == Composition::none
                                    ? never - 1
                                    : now.steady + std::max<Millis>(wait, 1);
        const bool late =
            seen && known->second.deadline <= now.steady && !known->second.is_premature;
        round = rounds_.try_emplace({.deadline = deadline, .start = start}).first;
        round->second.late |= late;
        if (!seen && deadlines_.size() >= intervals_remembered) {
            // Whichever end is farther from the present, so that wrong clocks cannot displace that.
            const auto last = std::prev(deadlines_.end());
            const bool is_ahead =
                last->first > now.wall &&
                last->first - now.wall > now.wall - std::min(now.wall, deadlines_.begin()->first);
            deadlines_.erase(is_ahead ? last : deadlines_.begin());
        }
        deadlines_[start] = {.deadline = deadline, .is_premature = is_premature};
        publish();
    }
    round->second.owed.insert(now.steady);
    return {.round = round->first, .since = now.steady, .late = round->second.late};
}

void Schedule::hand_over(const Ticket& ticket, u32 worker, std::unique_ptr<Aggregates> table,
                         bool early) {
    const std::scoped_lock lock(mutex_);
    Gathering& gathering = rounds_.at(ticket.round);
    gathering.owed.erase(gathering.owed.find(ticket.since));
    memory_ += table->memory();
    if (early) {
        early_.emplace_back(Closed{.start = ticket.round.start, .since = ticket.since})
            .tables.push_back(std::move(table));
        if (gathering.owed.empty() && gathering.tables.empty() && gathering.restored.empty() &&
            rounds_.size() > spec_.max_intervals) {
            rounds_.erase(ticket.round);
        }
    } else {
        gathering.since = std::min(gathering.since, ticket.since);
        gathering.closed_at = steady_nanoseconds();
        gathering.tables.emplace(worker, std::move(table));
    }
    publish();
}

/// No checkpoint waits for it, as the earlier run has committed what it holds.
void Schedule::restore(Millis start, const Time& now, std::unique_ptr<Aggregates> table) {
    const Ticket ticket = join(start, now);
    const std::scoped_lock lock(mutex_);
    Gathering& gathering = rounds_.at(ticket.round);
    gathering.owed.erase(gathering.owed.find(ticket.since));
    ++restored_.tables;
    restored_.keys += table->size();
    restored_.memory += table->memory();
    gathering.restored.push_back(std::move(table));
}

std::unique_ptr<Aggregates> Schedule::resume(const Ticket& ticket) {
    if (restored_.tables == 0) {
        return nullptr;
    }
    const std::scoped_lock lock(mutex_);
    return take_restored(rounds_.at(ticket.round));
}

std::unique_ptr<Aggregates> Schedule::take_restored(Gathering& gathering) {
    if (gathering.restored.empty()) {
        return nullptr;
    }
    std::unique_ptr<Aggregates> table = std::move(gathering.restored.back());
    gathering.restored.pop_back();
    --restored_.tables;
    restored_.keys -= table->size();
    restored_.memory -= table->memory();
    return table;
}

std::optional<Schedule::Closed> Schedule::take(Millis now) {
    const std::scoped_lock lock(mutex_);
    std::optional<Closed> closed;
    if (!early_.empty()) {
        closed = std::move(early_.front());
        early_.pop_front();
        memory_ -= closed->tables.front()->memory();
    } else if (const auto first = rounds_.begin(); first != rounds_.end() &&
                                                   first->first.deadline <= now &&
                                                   first->second.owed.empty()) {
        closed = Closed{.start = first->first.start,
                        .since = first->second.since,
                        .deadline = first->first.deadline,
                        .closed_at = first->second.closed_at};
        while (std::unique_ptr<Aggregates> table = take_restored(first->second)) {
            closed->tables.push_back(std::move(table));
        }
        for (auto& [worker, table] : first->second.tables) {
            memory_ -= table->memory();
            closed->tables.push_back(std::move(table));
        }
        rounds_.erase(first);
    }
    publish();
    return closed;
}

bool Schedule::holds_from_before(Millis time) {
    const std::scoped_lock lock(mutex_);
    const auto is_older = [time](const auto& round) {
        const auto& owed = round.second.owed;
        return round.second.since < time || (!owed.empty() && *owed.begin() < time);
    };
    return std::ranges::any_of(rounds_, is_older) ||
           std::ranges::any_of(early_, [&](const Closed& closed) { return closed.since < time; });
}

void Schedule::publish() {
    const Millis first_deadline = rounds_.empty() ? never : rounds_.begin()->first.deadline;
    next_due_.store(early_.empty() ? first_deadline : 0, std::memory_order_release);
    early_count_.store(early_.size(), std::memory_order_relaxed);
}

}  // namespace weir::process::aggregate
