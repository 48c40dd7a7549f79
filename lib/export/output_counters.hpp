#pragma once

#include "core/counters.hpp"
#include "core/fill.hpp"
#include "record/rate_reader.hpp"

namespace weir::exporting {

inline Counter& options_made_in(CounterGroup& group) {
    return group.counter("options_records_made",
                         "Options records that the output added or repeated");
}

inline Counter& templates_in(CounterGroup& group) {
    return group.counter("templates", "Template records written, repeats too");
}

inline Counter& waiting_in(CounterGroup& group) {
    return group.gauge("waiting_records", "Flow records in the queue or the spool");
}

struct QueueFill : Fill {
    explicit QueueFill(CounterGroup& group)
        : Fill(group, "queue_octets", "Memory of the messages that wait, of 'queue'") {}
};

struct OutputCounters {
    CounterGroup& group;

    Counter& records_in = group.counter("records_in", "Flow records given to the output");
    Counter& options_records_in =
        group.counter("options_records_in", "Options records given to the output");
    Counter& options_records_made = options_made_in(group);
    Counter& options_records_withheld =
        group.counter("options_records_withheld",
                      "Options records left out by 'options', or replaced by Weir's own");
    Counter& standby_records =
        group.counter("standby_records", "Flow records not sent, as Weir was the standby");
    Counter& standby_options_records = group.counter(
        "standby_options_records", "Options records not sent, as Weir was the standby");
    Counter& templates = templates_in(group);
    Counter& templates_evicted =
        group.counter("templates_evicted", "Templates whose ids were taken back for newer ones");
    Counter& oversize_records = group.loss(
        "oversize_records", "Records dropped because they, or their template, exceed the MTU");
    Counter& unknown_sampler = record::unknown_sampler_in(group);
    Counter& domains_reused =
        group.counter("domains_reused",
                      "Times that a domain in use got another rate, as its source has too many");
    Counter& unmapped_ids = group.loss(
        "unmapped_ids", "Ids in lists and scopes that could not be translated; the records left");
};

}  // namespace weir::exporting
