#pragma once

#include "core/fill.hpp"
#include "record/rate_reader.hpp"

namespace weir::process::aggregate {

struct Counters {
    CounterGroup& group;

    Counter& aggregated = group.counter("aggregated", "Flow records taken into aggregates");
    Counter& aggregates = group.counter("aggregates", "Aggregate records passed on");
    Counter& missing_key = group.loss("missing_key",
                                      "Flow records left out of the aggregates because they lack a "
                                      "key field; 'missing = \"zero\"' includes them");
    Counter& recalled = group.counter(
        "recalled", "Flow records read again from Kafka only to learn their running totals");
    Counter& missing_value = group.counter(
        "missing_value", "Flow records aggregated although they lack a field named in 'values'");
    Counter& missing_time = group.counter(
        "missing_time",
        "Flow records without a timestamp, assigned to an interval by their export time");
    Counter& scaled = group.counter(
        "scaled", "Flow records whose counters were multiplied by their sampling rate");
    Counter& unknown_sampler = record::unknown_sampler_in(group);
    Counter& overlong = group.counter("overlong",
                                      "Flow records counted in a single interval because they span "
                                      "too many intervals to be divided");
    Counter& coarsened = group.counter("coarsened",
                                       "Flow records counted in a single interval because dividing "
                                       "their exporter's long flows took too much CPU time");
    Counter& late = group.counter(
        "late",
        "Flow records, or parts of them, that arrived after their aggregation interval had closed");
    Counter& options_records = group.counter("options_records",
                                             "Options records that the aggregate step did not pass "
                                             "on, because they do not describe aggregates");
    Counter& early_exports = group.counter("early_exports",
                                           "Aggregation tables or flows exported early, at a limit "
                                           "on keys, memory or intervals, or at a Kafka rebalance");
    Counter& lists_cut = group.counter(
        "lists_cut", "Aggregates whose list of observation points was cut at 'max_points'");
    Counter& oversize = group.loss("oversize", "Aggregates dropped as too long for any message");
    Counter& saturated = group.loss(
        "saturated", "Aggregate values too large for their field, sent as the field's maximum");

    Fill keys{group, "keys", "Keys in the step's table, limited by 'max_keys'"};
    Fill memory{group, "table_octets", "Memory of the step's table, limited by 'max_memory'"};
};

}  // namespace weir::process::aggregate
