#pragma once

#include "process/aggregate/division_budget.hpp"
#include "process/aggregate/open_intervals.hpp"

namespace weir::process::aggregate {

/// Decides which intervals each row belongs to, and with what share of its counters (RFC 7015
/// sections 5.1.1 and 5.2.1). A flow that ends on a boundary does not touch the next interval.
class Distributor {
public:
    Distributor(const Plan& plan, OpenIntervals& intervals, const StageContext& context,
                Counters& counters);

    /// No flow may end before it starts.
    void distribute(const Rows& rows, const Provenance& provenance, const Millis* starts,
                    const Millis* ends);

private:
    struct Flow {
        Millis start;
        Millis end;
        Millis credited;  // the moment that decides, for the methods that do not divide
    };

    Millis interval_of(Millis time) const { return time - (time % plan_.spec.interval); }
    bool divides_counters() const { return plan_.spec.distribution >= Distribution::uniform; }
    bool may_divide(const Provenance& provenance, u16 row, u64 parts);
    void place_whole(const Rows& rows, const Provenance& provenance, std::span<u16> pending,
                     const Millis* times);
    void divide(const Rows& rows, const Provenance& provenance, u16 row, const Flow& flow);
    u64 share(u64 total, FlowCount count, const Flow& flow, Millis begin) const;
    void place_parts(const record::Batch& batch);

    const Plan& plan_;
    OpenIntervals& intervals_;
    const StageContext& context_;
    Counters& counters_;
    DivisionBudget budget_;
    bool divides_;  // whether a flow can count in more than one interval
    Rows parts_;
    record::PerRecord<Millis> part_times_{};
    record::PerRecord<u16> part_records_{};
    u16 part_count_ = 0;
};

}  // namespace weir::process::aggregate
