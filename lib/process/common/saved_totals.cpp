#include "process/common/saved_totals.hpp"

#include <algorithm>
#include <map>
#include <utility>

namespace weir::process {

void SavedTotals::restore(std::span<const TotalsSegment> segments, Millis wall) {
    std::map<u64, CommittedArrivals> committed;  // by run
    for (const TotalsSegment& segment : segments) {
        for (const auto& [input, arrival] : segment.committed) {
            committed[segment.run][input] = arrival;
        }
        seed_ = segment.blocks.empty() ? seed_ : segment.seed;
    }
    const auto flows = std::make_shared<Table>();
    for (const TotalsSegment& segment : segments) {
        CommittedArrivals& last = committed[segment.run];
        segment.for_each_flow([&](const Digest& key, FlowTotals totals, Millis expiry) {
            if (std::exchange(totals.arrival, 0) > last[totals.input] || segment.seed != seed_) {
                return;
            }
            if (expiry > wall && !totals.latest.empty()) {
                (*flows)[key] = {.totals = std::move(totals), .expiry = expiry};
                expiry_ = std::max(expiry_, expiry);
            } else {
                flows->erase(key);
            }
        });
    }
    earlier_ = flows->empty() ? nullptr : flows;
}

std::shared_ptr<const SavedTotals::Table> SavedTotals::earlier() const {
    const std::scoped_lock lock(mutex_);
    return earlier_;
}

void SavedTotals::discard(std::shared_ptr<const void> table) {
    const std::scoped_lock lock(mutex_);
    discarded_.push_back(std::move(table));
}

void SavedTotals::keep_house(Millis wall) {
    std::vector<std::shared_ptr<const void>> unused;  // are freed outside the lock
    const std::scoped_lock lock(mutex_);
    unused.swap(discarded_);
    if (wall > expiry_ && earlier_) {
        unused.push_back(std::move(earlier_));
    }
}

}  // namespace weir::process
