#include "core/counters.hpp"

#include <algorithm>
#include <map>

namespace weir {

Counter& CounterGroup::declare(const CounterInfo& info) {
    const std::scoped_lock lock(mutex_);
    const std::size_t place = declared_++ % (sizeof(Line) / sizeof(Counter));
    Counter& counter = (place == 0 ? lines_.emplace_back() : lines_.back()).counters[place];
    cells_.push_back({.info = info, .all = &counter});
    return counter;
}

void CounterGroup::add_difference(const CounterInfo& info, const Counter& all,
                                  const Counter& some) {
    const std::scoped_lock lock(mutex_);
    cells_.push_back({.info = info, .all = &all, .some = &some});
}

u64 CounterGroup::Cell::value() const {
    const u64 less = some == nullptr ? 0 : some->value();
    return std::max(all->value(), less) - less;
}

CounterGroup& CounterSet::group(CounterPath path) {
    const std::scoped_lock lock(mutex_);
    return groups_.emplace_back(std::move(path));
}

std::vector<const CounterGroup*> CounterSet::groups() const {
    std::vector<const CounterGroup*> all;
    const std::scoped_lock lock(mutex_);
    std::ranges::transform(groups_, std::back_inserter(all),
                           [](const CounterGroup& group) { return &group; });
    return all;
}

CounterLease CounterRegistry::lease() {
    const std::scoped_lock lock(leasing_);
    return CounterLease(&newest_.emplace_back());
}

void CounterRegistry::add_up(const CounterSet& set, bool has_ended, Sums& sums) {
    for (const CounterGroup* group : set.groups()) {
        std::vector<CounterTotal>& known = sums[group->path_];
        const std::scoped_lock lock(group->mutex_);
        for (const CounterGroup::Cell& cell : group->cells_) {
            if (cell.info.name.empty() || (has_ended && cell.info.is_gauge)) {
                continue;
            }
            auto sum = std::ranges::find(known, cell.info.name,
                                         [](const CounterTotal& each) { return each.info.name; });
            if (sum == known.end()) {
                sum = known.insert(sum, {.path = group->path_, .info = cell.info, .value = 0});
            }
            sum->value += cell.value();
        }
    }
}

void CounterRegistry::take_in() const {
    {
        const std::scoped_lock lock(leasing_);
        sets_.splice(sets_.end(), newest_);
    }
    sets_.remove_if([this](const CounterSet& set) {
        const bool has_ended = set.has_ended_;
        if (has_ended) {
            add_up(set, true, ended_);
        }
        return has_ended;
    });
}

void CounterRegistry::tidy() const {
    const std::scoped_lock lock(reading_);
    take_in();
}

std::vector<CounterTotal> CounterRegistry::totals() const {
    const std::scoped_lock lock(reading_);
    take_in();
    Sums by_path = ended_;
    std::ranges::for_each(sets_, [&](const CounterSet& set) { add_up(set, false, by_path); });
    std::vector<CounterTotal> all;
    for (auto& [path, sums] : by_path) {
        std::ranges::move(sums, std::back_inserter(all));
    }
    return all;
}

u64 CounterRegistry::total(const CounterPath& prefix, std::string_view name) const {
    u64 sum = 0;
    for (const CounterTotal& each : totals()) {
        if (each.info.name == name &&
            std::ranges::mismatch(prefix, each.path).in1 == prefix.end()) {
            sum += each.value;
        }
    }
    return sum;
}

}  // namespace weir
