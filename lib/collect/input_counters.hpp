#pragma once

#include "core/counters.hpp"

namespace weir::collect {

struct InputCounters {
    CounterGroup& group;

    Counter& datagrams = group.counter("datagrams", "Datagrams, or messages of a file, received");
    Counter& octets = group.counter("octets", "Octets in those datagrams");
    Counter& messages = group.counter("messages", "Well-formed messages decoded");
    Counter& records = group.counter("records", "Flow records decoded");
    Counter& options_records = group.counter("options_records", "Options records decoded");

    Counter& not_allowed = group.counter("not_allowed", "Datagrams from outside 'allow'");
    Counter& records_not_allowed =
        group.counter("records_not_allowed", "Records from Kafka whose origin is outside 'allow'");
    Counter& out_of_range =
        group.counter("out_of_range", "Flow records of a file from before 'start' or after 'end'");
    Counter& unknown_protocol =
        group.loss("unknown_protocol", "Datagrams of no flow protocol that Weir reads");
    Counter& malformed_length =
        group.loss("malformed_length", "Messages dropped for an impossible message or set length");
    Counter& malformed_template =
        group.loss("malformed_template", "Templates ignored as impossible");
    Counter& malformed_record =
        group.loss("malformed_record", "Messages, or held sets, dropped for an overrunning record");
    Counter& over_exporter_limit =
        group.loss("over_exporter_limit", "Messages of new sessions for which there was no room");
    Counter& sessions_evicted = group.loss(
        "sessions_evicted", "Sessions ended at 'max_sender_sessions' or 'max_sender_memory'");
    Counter& sets_without_template =
        group.loss("sets_without_template", "Data sets dropped for want of their template");
    Counter& sets_held = group.counter("sets_held", "Data sets kept to wait for their template");
    Counter& sets_released = group.counter("sets_released", "Held sets whose template came");
    Counter& malformed_samples =
        group.loss("malformed_samples", "sFlow samples dropped for impossible content");
    Counter& trailing_octets =
        group.loss("trailing_octets", "Octets after the last sample that an sFlow header counts");
    Counter& unconverted_samples = group.counter(
        "unconverted_samples", "sFlow samples of neither packets nor generic interface counters");
    Counter& clipped_values =
        group.loss("clipped_values", "NetFlow values too large for their IPFIX element");
    Counter& implausible_times = group.counter(
        "implausible_times", "NetFlow times over a minute ahead of their header, or a week behind");
    Counter& over_options_limit = group.loss(
        "over_options_limit", "Options records relayed, but not learnt, as a table was full");
    Counter& absurd_rates = group.loss(
        "absurd_rates",
        "Records with a sampling rate of 1 in 2^24 or less; 'sampling_override' replaces it");
    Counter& reversed_rates = group.counter(
        "reversed_rates", "Records whose sampling rate had its octets in reverse order");
    Counter& type_records_ignored = group.counter(
        "type_records_ignored", "Type records that were invalid, in conflict or too many");
    Counter& reserved_sets = group.loss("reserved_sets", "Sets skipped for their reserved id");

    Counter& templates = group.counter("templates", "Template records received, repeats too");
    Counter& templates_changed =
        group.counter("templates_changed", "Templates that replaced another under the same id");
    Counter& templates_not_withdrawn = group.counter(
        "templates_not_withdrawn", "Templates defined again on a connection, with no withdrawal");
    Counter& templates_withdrawn = group.counter("templates_withdrawn", "Templates withdrawn");
    Counter& templates_expired =
        group.counter("templates_expired", "Templates not refreshed within 'template_lifetime'");
    Counter& over_template_limit =
        group.loss("over_template_limit", "Templates refused beyond 'max_templates'");
    Counter& withdrawals_ignored =
        group.counter("withdrawals_ignored", "Withdrawals over UDP, or of unknown templates");

    Counter& sessions = group.counter("sessions", "Sessions seen: exporter, port and domain");
    Counter& sessions_restored =
        group.counter("sessions_restored", "Sessions taken up from the state of an earlier run");
    Counter& skewed_messages = group.counter(
        "skewed_messages", "Messages whose time was over a minute from their arrival");
    Counter& sessions_expired = group.counter(
        "sessions_expired", "Sessions silent for 'template_lifetime', or whose connection ended");
    Counter& missed_records =
        group.loss("missed_records", "Records that sequence numbers show were sent, but skipped");
    Counter& missed_messages =
        group.loss("missed_messages", "The same, of exporters that number messages, not records");
    Counter& reordered_messages =
        group.counter("reordered_messages", "Messages that came after a later one, or twice");
    Counter& sequence_restarts =
        group.counter("sequence_restarts", "Times that an exporter's sequence started again");
};

}  // namespace weir::collect
