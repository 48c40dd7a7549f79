#pragma once

#include <map>
#include <optional>
#include <set>

#include "record/batch.hpp"

namespace weir::process::aggregate {

/// The exporter of some rows. Empty if they are of several, or of none that is known.
using Owner = std::optional<net::Address>;

/// Where rows came from: for each, a record of the batch. These never fall.
struct Provenance {
    const record::Batch& batch;
    record::Selection records;

    Owner owner_of(record::Selection rows) const;
};

/// The open intervals that lie far from the clock, by the exporter that is charged for them.
class Strays {
public:
    using Starts = std::set<Millis>;

    void charge(const Owner& owner, Millis start);
    void discharge(const Owner& owner, Millis start);

    /// Null if the owner has none.
    const Starts* of(const Owner& owner) const;

    /// Those of the owner that has most. Null if there are none at all.
    const Starts* of_greediest() const;

private:
    std::map<Owner, Starts> starts_;
    std::set<std::pair<std::size_t, Owner>> by_count_;
};

}  // namespace weir::process::aggregate
