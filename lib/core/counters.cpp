#include "core/counters.hpp"

#include <algorithm>
#include <map>

namespace weir {

Counter& CounterGroup::declare(const CounterInfo& info) {
    const std::scoped_lock lock(mutex_);
    Cell& cell = cells_.emplace_back();
    cell.info = info;
    return cell.counter;
}

void CounterGroup::add_difference(const CounterInfo& info, const Counter& all,
                                  const Counter& some) {
    const std::scoped_lock lock(mutex_);
    Cell& cell = cells_.emplace_back();
    cell.info = info;
    cell.all = &all;
    cell.some = &some;
}

u64 CounterGroup::Cell::value() const {
    if (all == nullptr) {
        return counter.value();
    }
    const u64 less = some->value();
    return std::max(all->value(), less) - less;
}

CounterGroup& CounterRegistry::group(CounterPath path) {
    const std::scoped_lock lock(mutex_);
    return groups_.emplace_back(std::move(path));
}

std::vector<CounterTotal> CounterRegistry::totals() const {
    std::map<CounterPath, std::vector<CounterTotal>> by_path;
    const std::scoped_lock lock(mutex_);
    for (const CounterGroup& group : groups_) {
        std::vector<CounterTotal>& sums = by_path[group.path_];
        const std::scoped_lock group_lock(group.mutex_);
        for (const CounterGroup::Cell& cell : group.cells_) {
            if (cell.info.name.empty()) {
                continue;
            }
            auto sum = std::ranges::find(sums, cell.info.name,
                                         [](const CounterTotal& known) { return known.info.name; });
            if (sum == sums.end()) {
                sum = sums.insert(sum, {.path = group.path_, .info = cell.info, .value = 0});
            }
            sum->value += cell.value();
        }
    }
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
