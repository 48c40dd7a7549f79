#pragma once

#include "collect/input_counters.hpp"
#include "collect/session.hpp"

namespace weir::collect {

/// An uptime that falls by more than reordering explains, and not at its wrap.
inline bool has_rebooted(const Session& session, const MessageHeader& header, const Time& now) {
    const u32 advance = header.uptime - session.uptime;
    return u64{header.uptime} + (10 * second) < session.uptime &&
           advance > now.steady - session.last_seen + (10 * minute);
}

/// The ports of one session may share a sequence or have one each, so a gap must show in both.
[[gnu::noinline]] inline SequenceTracker::Finding confirm_by_port(
    Session& session, u16 port, const SequenceTracker::Message& tally,
    SequenceTracker::Finding shared) {
    constexpr std::size_t most_ports = 16;
    auto& trackers = session.sequences_by_port;
    if (trackers.size() == most_ports && !trackers.contains(port)) {
        return shared;
    }
    const SequenceTracker::Finding own =
        trackers.try_emplace(port, session.sequence.habit()).first->second.observe(tally);
    const bool in_order = shared.kind == SequenceTracker::Finding::Kind::in_order;
    return in_order || (shared.missed != 0 && shared.missed < own.missed) ? shared : own;
}

[[gnu::noinline]] inline SequenceTracker& sequence_of_stream(Session& session, u16 stream) {
    return session.sequences_by_port[stream];
}

/// Counts a message for its session and its input, with what its header tells of loss upstream,
/// of restarts and of the exporter's clock.
inline void account(Session& session, const MessageHeader& header,
                    const SequenceTracker::Message& tally, const Datagram& datagram,
                    const Time& now, InputCounters& counters) {
    using enum SequenceTracker::Finding::Kind;
    const auto add = [](u64& own, Counter& shared, u64 amount) {
        own += amount;
        shared += amount;
    };
    SessionTotals& totals = session.totals;

    session.uptime = header.uptime;
    session.last_seen = now.steady;

    SequenceTracker& sequence =
        datagram.stream == 0 ? session.sequence : sequence_of_stream(session, datagram.stream);
    if (session.jumps != datagram.jumps) [[unlikely]] {
        session.jumps = datagram.jumps;
        sequence = SequenceTracker(sequence.habit());
    }
    SequenceTracker::Finding finding = sequence.observe(tally);
    if (session.policy->ignore_port && datagram.connection == 0) [[unlikely]] {
        finding = confirm_by_port(session, datagram.source.port, tally, finding);
    }
    if (const auto [kind, missed] = finding; kind != in_order && !datagram.is_recalled)
        [[unlikely]] {
        add(totals.missed_records, counters.missed_records, kind == records_missed ? missed : 0);
        add(totals.missed_messages, counters.missed_messages, kind == messages_missed ? missed : 0);
        add(totals.reordered_messages, counters.reordered_messages, kind == behind ? 1 : 0);
        add(totals.restarts, counters.sequence_restarts, kind == restarted ? 1 : 0);
    }
    add(totals.messages, counters.messages, 1);

    constexpr i64 tolerated_skew = minute;
    totals.clock_skew =
        static_cast<i64>(header.exported - (datagram.time != 0 ? datagram.time : now.wall));
    if (std::abs(totals.clock_skew) > tolerated_skew) [[unlikely]] {
        ++counters.skewed_messages;
    }
}

}  // namespace weir::collect
