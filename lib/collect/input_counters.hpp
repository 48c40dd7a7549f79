#pragma once

#include "core/counters.hpp"

namespace weir::collect {

struct InputCounters {
    CounterGroup& group;

    Counter& datagrams =
        group.counter("datagrams", "Datagrams received, or messages read from a file or a stream");
    Counter& octets = group.counter("octets", "Octets of flow export received");
    Counter& messages = group.counter("messages", "Well-formed messages decoded");
    Counter& records = group.counter("records", "Flow records decoded");
    Counter& options_records = group.counter("options_records", "Options records decoded");

    Counter& not_allowed =
        group.counter("not_allowed", "Datagrams dropped because their sender is not in 'allow'");
    Counter& records_not_allowed = group.counter(
        "records_not_allowed",
        "Flow records from Kafka dropped because their original exporter is not in 'allow'");
    Counter& out_of_range = group.counter(
        "out_of_range",
        "Flow records in files that were skipped for being before 'start' or after 'end'");
    Counter& unknown_protocol =
        group.loss("unknown_protocol",
                   "Datagrams dropped because they are not IPFIX, NetFlow v5 or v9, or sFlow v5");
    Counter& malformed_length = group.loss(
        "malformed_length", "Messages dropped for an invalid message length or set length");
    Counter& malformed_template =
        group.loss("malformed_template", "Templates ignored because they are invalid");
    Counter& malformed_record = group.loss("malformed_record",
                                           "Messages, or data sets that had waited for a template, "
                                           "dropped because a record runs past the end of its set");
    Counter& over_exporter_limit = group.loss("over_exporter_limit",
                                              "Messages dropped because a limit on sessions, such "
                                              "as 'max_exporters', left no room for a new one");
    Counter& sessions_evicted = group.loss(
        "sessions_evicted",
        "Sessions ended because their sender reached 'max_sender_sessions' or 'max_sender_memory'");
    Counter& sets_without_template = group.loss(
        "sets_without_template", "Data sets dropped because their template had not arrived");
    Counter& sets_held = group.counter("sets_held", "Data sets kept to wait for their template");
    Counter& sets_released = group.counter(
        "sets_released",
        "Data sets that waited for their template, and were released when it arrived");
    Counter& malformed_samples =
        group.loss("malformed_samples", "sFlow samples dropped because they are malformed");
    Counter& trailing_octets = group.loss(
        "trailing_octets",
        "Octets ignored in sFlow datagrams after the last sample that the header announces");
    Counter& unconverted_samples = group.counter(
        "unconverted_samples",
        "sFlow samples skipped because they hold neither a packet nor generic interface counters");
    Counter& clipped_values =
        group.loss("clipped_values", "NetFlow values too large for their IPFIX element");
    Counter& implausible_times = group.counter("implausible_times",
                                               "NetFlow flow times over a minute after, or over a "
                                               "week before, the time in their message header");
    Counter& over_options_limit =
        group.loss("over_options_limit",
                   "Options records passed on without Weir learning from them, because its table "
                   "of sampling rates or domains was full");
    Counter& absurd_rates =
        group.loss("absurd_rates",
                   "Records that state an implausible sampling rate, 1 in 16,777,216 or rarer; set "
                   "'sampling_override' to replace it");
    Counter& reversed_rates = group.counter(
        "reversed_rates",
        "Records whose sampling rate was in the wrong byte order, which Weir corrected");
    Counter& type_records_ignored = group.counter("type_records_ignored",
                                                  "Element type records (RFC 5610) ignored because "
                                                  "they were invalid, conflicting or too many");
    Counter& reserved_sets =
        group.loss("reserved_sets", "Sets skipped because their set id is reserved");

    Counter& templates = group.counter("templates", "Template records received, including repeats");
    Counter& templates_changed =
        group.counter("templates_changed", "Templates that replaced another under the same id");
    Counter& templates_not_withdrawn = group.counter(
        "templates_not_withdrawn",
        "Templates that an exporter redefined on a connection without withdrawing them first");
    Counter& templates_withdrawn = group.counter("templates_withdrawn", "Templates withdrawn");
    Counter& templates_expired = group.counter("templates_expired",
                                               "Templates that expired because the exporter did "
                                               "not resend them within 'template_lifetime'");
    Counter& over_template_limit =
        group.loss("over_template_limit",
                   "Templates refused because their session had reached 'max_templates'");
    Counter& withdrawals_ignored = group.counter(
        "withdrawals_ignored",
        "Template withdrawals ignored because they came over UDP or named an unknown template");

    Counter& sessions = group.counter(
        "sessions",
        "Sessions seen, one for each exporter address, source port and observation domain");
    Counter& sessions_restored = group.counter(
        "sessions_restored",
        "Exporter sessions restored, with their templates, from an earlier run of Weir");
    Counter& skewed_messages = group.counter(
        "skewed_messages",
        "Messages whose export time differed from their arrival time by over a minute");
    Counter& sessions_expired = group.counter("sessions_expired",
                                              "Sessions ended because they were silent for "
                                              "'template_lifetime', or their connection closed");
    Counter& missed_records = group.loss(
        "missed_records", "Records that never arrived, going by the exporters' sequence numbers");
    Counter& missed_messages =
        group.loss("missed_messages",
                   "Messages that never arrived, going by the sequence numbers of exporters that "
                   "count messages, as in NetFlow v9 and sFlow");
    Counter& reordered_messages =
        group.counter("reordered_messages", "Messages that arrived out of order, or twice");
    Counter& sequence_restarts =
        group.counter("sequence_restarts", "Times that an exporter's sequence numbers restarted");
};

}  // namespace weir::collect
