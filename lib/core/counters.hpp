// Named counters. Each thread writes only its own, and readers add them up.
#pragma once

#include <array>
#include <atomic>
#include <deque>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/types.hpp"

namespace weir {

/// One thread's share of a counter. With a single writer, a plain add is enough; the relaxed
/// atomic only keeps readers from seeing a torn value.
class Counter {
public:
    [[gnu::always_inline]] void operator+=(u64 amount) {
        value_.store(value() + amount, std::memory_order_relaxed);
    }
    [[gnu::always_inline]] void operator++() { *this += 1; }
    /// For a gauge.
    void set(u64 level) { value_.store(level, std::memory_order_relaxed); }
    u64 value() const { return value_.load(std::memory_order_relaxed); }

private:
    std::atomic<u64> value_ = 0;
};

struct CounterInfo {
    std::string_view name;
    std::string_view help;
    bool loss = false;      // counts data that the operator did not ask to drop
    bool is_gauge = false;  // tells a present level, and may fall
};

/// What a group of counters is about, such as {"inputs", "routers"}.
using CounterPath = std::vector<std::string>;

/// The counters that one thread keeps about one thing. It declares them before it counts.
class alignas(cache_line) CounterGroup : Pinned {
public:
    explicit CounterGroup(CounterPath path) : path_(std::move(path)) {}

    Counter& counter(std::string_view name, std::string_view help) {
        return declare({.name = name, .help = help, .loss = false});
    }
    /// A counter that the summary and the log point out as soon as it moves.
    Counter& loss(std::string_view name, std::string_view help) {
        return declare({.name = name, .help = help, .loss = true});
    }

    /// The levels of all threads add up. It ends with its group.
    Counter& gauge(std::string_view name, std::string_view help) {
        return declare({.name = name, .help = help, .is_gauge = true});
    }

    /// One that is not reported by itself.
    Counter& unnamed() { return declare({}); }
    /// Many such, side by side, for when each is written at random.
    std::span<Counter> unnamed(std::size_t count) { return rows_.emplace_back(count); }

    /// Adds `all - some` to the counter of this name, so that many counters can move with one
    /// write. The thread must raise `all` first.
    void add_difference(const CounterInfo& info, const Counter& all, const Counter& some);

private:
    friend class CounterRegistry;
    /// Counters that are declared together mostly move together.
    struct alignas(cache_line) Line {
        std::array<Counter, cache_line / sizeof(Counter)> counters;
    };

    struct Cell {
        CounterInfo info;
        const Counter* all = nullptr;
        const Counter* some = nullptr;  // if it is a difference

        u64 value() const;
    };

    Counter& declare(const CounterInfo& info);

    CounterPath path_;
    mutable std::mutex mutex_;
    std::deque<Line> lines_;
    std::size_t declared_ = 0;
    std::deque<Cell> cells_;
    std::list<std::vector<Counter>> rows_;
};

struct CounterTotal {
    CounterPath path;
    CounterInfo info;
    u64 value = 0;
};

/// Groups that end together.
class CounterSet : Pinned {
public:
    /// A new group for the calling thread. Groups with the same path add up.
    CounterGroup& group(CounterPath path);

    struct End {
        void operator()(CounterSet* set) const { set->has_ended_ = true; }
    };

private:
    friend class CounterRegistry;

    std::vector<const CounterGroup*> groups() const;

    std::atomic<bool> has_ended_ = false;
    mutable std::mutex mutex_;
    std::deque<CounterGroup> groups_;
};

/// Counters for something that a reload may end. What they have counted stays in the totals.
using CounterLease = std::unique_ptr<CounterSet, CounterSet::End>;

class CounterRegistry : Pinned {
public:
    /// A new group for the calling thread, which lasts as long as the registry.
    CounterGroup& group(CounterPath path) { return lasting_->group(std::move(path)); }

    CounterLease lease();

    /// Sorted by path, and then in the order of declaration.
    std::vector<CounterTotal> totals() const;

    /// The sum of `name` over every path that starts with `prefix`.
    u64 total(const CounterPath& prefix, std::string_view name) const;

    /// Frees the groups of the leases that have ended. Reading does so too.
    void tidy() const;

private:
    using Sums = std::map<CounterPath, std::vector<CounterTotal>>;

    static void add_up(const CounterSet& set, bool has_ended, Sums& sums);
    void take_in() const;

    // Workers take only this lock, and never wait for a reader to add up.
    mutable std::mutex leasing_;
    mutable std::list<CounterSet> newest_;

    mutable std::mutex reading_;
    mutable std::list<CounterSet> sets_;
    mutable Sums ended_;
    CounterLease lasting_ = lease();
};

}  // namespace weir
