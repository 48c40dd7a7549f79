#include "app/status/readings.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/fill.hpp"

namespace weir::app::status {
namespace {

template <class Value, std::size_t size>
void push_front(std::array<Value, size>& values, Value value) {
    std::shift_right(values.begin(), values.end(), 1);
    values.front() = value;
}

double seconds_between(Millis earlier, Millis later) {
    return static_cast<double>(std::max<Millis>(later - earlier, 1)) / second;
}

}  // namespace

void Readings::update(std::span<const CounterTotal> totals) {
    // Counters stay for good, but a gauge ends with what it measures.
    for (auto& [path, readings] : places_) {
        std::erase_if(readings, [](const Reading& reading) { return reading.info.is_gauge; });
    }
    auto place = places_.end();
    for (const CounterTotal& total : totals) {
        if (place == places_.end() || place->first != total.path) {
            place = places_.try_emplace(total.path).first;
        }
        std::vector<Reading>& readings = place->second;
        auto reading = std::ranges::find(readings, total.info.name,
                                         [](const Reading& each) { return each.info.name; });
        if (reading == readings.end()) {
            reading = readings.insert(reading, {.info = total.info});
        }
        reading->value = std::max(total.value, reading->value);
    }
}

double Readings::mark(Millis now) {
    for (auto& [path, readings] : places_) {
        for (Reading& reading : readings) {
            push_front(reading.marked, reading.value);
        }
    }
    push_front(marked_at_, now);
    return seconds_between(marked_at_[1], now);
}

std::vector<Readings::Table> Readings::tables() const {
    std::vector<Table> tables;
    for (const auto& [path, readings] : places_) {
        for (const Reading& reading : readings) {
            if (!reading.info.is_gauge) {
                continue;
            }
            const std::string name(reading.info.name);
            if (const u64 limit = value(path, name + Fill::limit_suffix); limit != 0) {
                tables.push_back({.path = &path,
                                  .info = reading.info,
                                  .used = reading.value,
                                  .limit = limit,
                                  .near_limit = value(path, name + Fill::near_limit_suffix)});
            }
        }
    }
    return tables;
}

const Readings::Reading* Readings::find(const CounterPath& path, std::string_view name) const {
    const auto place = places_.find(path);
    if (place == places_.end()) {
        return nullptr;
    }
    const auto found =
        std::ranges::find(place->second, name, [](const Reading& each) { return each.info.name; });
    return found == place->second.end() ? nullptr : &*found;
}

u64 Readings::value(const CounterPath& path, std::string_view name) const {
    const Reading* reading = find(path, name);
    return reading == nullptr ? 0 : reading->value;
}

double Readings::rate(const CounterPath& path, std::string_view name) const {
    const Reading* reading = find(path, name);
    return reading == nullptr
               ? 0
               : static_cast<double>(reading->marked.front() - reading->marked.back()) /
                     seconds_between(marked_at_.back(), marked_at_.front());
}

std::string dotted(const CounterPath& path) {
    return fmt::to_string(fmt::join(path, "."));
}

}  // namespace weir::app::status
