#pragma once

#include "core/fill.hpp"
#include "record/rate_reader.hpp"

namespace weir::process::aggregate {

struct Counters {
    CounterGroup& group;

    Counter& aggregated = group.counter("aggregated", "Flow records taken into aggregates");
    Counter& aggregates = group.counter("aggregates", "Aggregates passed on");
    Counter& missing_key =
        group.loss("missing_key",
                   "Flow records left out for lack of a key; 'missing = \"zero\"' takes them in");
    Counter& missing_value =
        group.counter("missing_value", "Flow records aggregated without one of the values");
    Counter& missing_time =
        group.counter("missing_time", "Flow records without a time, placed by their Export Time");
    Counter& scaled = group.counter("scaled", "Flow records multiplied by a sampling rate");
    Counter& unknown_sampler = record::unknown_sampler_in(group);
    Counter& overlong =
        group.counter("overlong", "Flow records placed whole, as they span too many intervals");
    Counter& coarsened = group.counter(
        "coarsened", "Flow records placed whole, as dividing their exporter's took too much time");
    Counter& late =
        group.counter("late", "Flow records, or their shares, for an interval that had closed");
    Counter& options_records =
        group.counter("options_records", "Options records, which do not describe aggregates");
    Counter& early_exports = group.counter(
        "early_exports", "Tables, or flows, exported before their time, at a limit or a rebalance");
    Counter& lists_cut =
        group.counter("lists_cut", "Aggregates with over 'max_points' Observation Points");
    Counter& oversize = group.loss("oversize", "Aggregates dropped as too long for any message");
    Counter& saturated =
        group.loss("saturated", "Values too large for their element, sent as its largest");

    Fill keys{group, "keys", "Keys in the step's table, of 'max_keys'"};
    Fill memory{group, "table_octets", "Memory of the step's table, of 'max_memory'"};
};

}  // namespace weir::process::aggregate
