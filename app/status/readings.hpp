#pragma once

#include <array>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/counters.hpp"
#include "core/time.hpp"

namespace weir::app::status {

/// Every counter as it was last read, and at the last few marks, from which its rate follows.
class Readings {
public:
    static constexpr std::size_t marks = 6;

    struct Reading {
        CounterInfo info;
        u64 value = 0;
        std::array<u64, marks> marked{};  // the latest first

        u64 gain() const { return marked[0] - marked[1]; }
    };
    using Places = std::map<CounterPath, std::vector<Reading>>;

    /// The gauges of a `Fill`.
    struct Table {
        const CounterPath* path = nullptr;
        CounterInfo info;
        u64 used = 0;
        u64 limit = 0;
        u64 near_limit = 0;

        double ratio() const { return static_cast<double>(used) / static_cast<double>(limit); }
    };

    explicit Readings(Millis now) { marked_at_.fill(now); }

    /// A counter that is the difference of two others can be read a moment too early, and so too
    /// high. It then stands still until it has caught up, as a fall would pass for a restart.
    void update(std::span<const CounterTotal> totals);

    /// Returns the seconds since the mark before.
    double mark(Millis now);

    const Places& places() const { return places_; }
    std::vector<Table> tables() const;

    // These are 0 for a counter that does not exist.
    u64 value(const CounterPath& path, std::string_view name) const;
    double rate(const CounterPath& path, std::string_view name) const;

private:
    const Reading* find(const CounterPath& path, std::string_view name) const;

    Places places_;
    std::array<Millis, marks> marked_at_{};
};

/// "inputs.routers", as the log and the summary have it.
std::string dotted(const CounterPath& path);

}  // namespace weir::app::status
