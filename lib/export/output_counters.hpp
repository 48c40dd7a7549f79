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
    return group.counter("templates", "Template records written, including repeats");
}

inline Counter& waiting_in(CounterGroup& group) {
    return group.gauge(
        "waiting_records",
        "Flow records that wait to be sent, in the output's queue or its spool on disk");
}

struct QueueFill : Fill {
    explicit QueueFill(CounterGroup& group)
        : Fill(group, "queue_octets",
               "Memory of the messages that wait to be sent, limited by 'queue'") {}
};

struct OutputCounters {
    CounterGroup& group;

    Counter& records_in = group.counter("records_in", "Flow records given to the output");
    Counter& options_records_in =
        group.counter("options_records_in", "Options records given to the output");
    Counter& options_records_made = options_made_in(group);
    Counter& options_records_withheld =
        group.counter("options_records_withheld",
                      "Options records not sent because of the 'options' setting, or because Weir "
                      "sends its own instead");
    Counter& standby_records =
        group.counter("standby_records", "Flow records not sent because Weir was on standby");
    Counter& standby_options_records = group.counter(
        "standby_options_records", "Options records not sent because Weir was on standby");
    Counter& recalled_records =
        group.counter("recalled_records",
                      "Flow records read again from Kafka only to learn their running totals");
    Counter& templates = templates_in(group);
    Counter& templates_evicted = group.counter(
        "templates_evicted", "Outgoing templates removed to free their ids for newer templates");
    Counter& oversize_records = group.loss(
        "oversize_records", "Records dropped because they, or their template, exceed the MTU");
    Counter& unknown_sampler = record::unknown_sampler_in(group);
    Counter& domains_reused =
        group.counter("domains_reused",
                      "Times that an outgoing observation domain in use was given another sampling "
                      "rate, because its exporter has too many rates");
    Counter& unmapped_ids = group.loss(
        "unmapped_ids",
        "Template or domain ids in lists and options scopes that were sent untranslated");
};

}  // namespace weir::exporting
