#include "process/aggregate/strays.hpp"

#include <algorithm>

namespace weir::process::aggregate {

Owner Provenance::owner_of(record::Selection rows) const {
    Owner owner;
    const auto* run = batch.runs.data();
    while (!rows.empty()) {
        while (run->end <= records[rows.front()]) {
            ++run;
        }
        const auto& exporter = run->envelope.source->origin.exporter;
        if (!exporter || (owner && *owner != exporter->address)) {
            return std::nullopt;
        }
        owner = exporter->address;
        rows = {
            std::ranges::partition_point(rows, [&](u16 row) { return records[row] < run->end; }),
            rows.end()};
    }
    return owner;
}

void Strays::charge(const Owner& owner, Millis start) {
    Starts& starts = starts_[owner];
    by_count_.erase({starts.size(), owner});
    starts.insert(start);
    by_count_.emplace(starts.size(), owner);
}

void Strays::discharge(const Owner& owner, Millis start) {
    Starts& starts = starts_.at(owner);
    by_count_.erase({starts.size(), owner});
    starts.erase(start);
    if (starts.empty()) {
        starts_.erase(owner);
    } else {
        by_count_.emplace(starts.size(), owner);
    }
}

const Strays::Starts* Strays::of(const Owner& owner) const {
    const auto found = starts_.find(owner);
    return found == starts_.end() ? nullptr : &found->second;
}

const Strays::Starts* Strays::of_greediest() const {
    return by_count_.empty() ? nullptr : of(by_count_.rbegin()->second);
}

}  // namespace weir::process::aggregate
