#pragma once

#include <deque>
#include <numeric>

#include "process/aggregate/plan.hpp"
#include "process/aggregate/table.hpp"
#include "process/aggregate/table_store.hpp"

namespace weir::process::aggregate {

/// All that a worker has of one interval: the table of rows, and then one for each kind of set. The
/// key in those is that of a row and a member, so sets merge just as rows do.
class Aggregates {
public:
    explicit Aggregates(const Plan& plan) : plan_(plan) {
        tables.emplace_back(plan.shape, plan.seed);
        for (const SetPlan& set : plan.sets) {
            tables.emplace_back(set.shape, plan.seed);
        }
    }

    u64 size() const {
        return std::accumulate(tables.begin(), tables.end(), u64{0},
                               [](u64 sum, const Table& table) { return sum + table.size(); });
    }
    u64 memory() const {
        return std::accumulate(tables.begin(), tables.end(), u64{0},
                               [](u64 sum, const Table& table) { return sum + table.memory(); });
    }

    /// `members` is memory to work in.
    void merge(const Rows& rows, record::Selection chosen, Rows& members);

    bool is_being_saved() const { return saving && *saving == TableStore::Outcome::pending; }
    bool is_saved() const { return !has_changed && saving && *saving == TableStore::Outcome::done; }

    std::deque<Table> tables;
    std::string file;            // that may hold some of it, or empty
    TableStore::Receipt saving;  // of the latest copy
    bool has_changed = true;     // since that began

private:
    const Plan& plan_;
};

}  // namespace weir::process::aggregate
