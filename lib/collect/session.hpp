#pragma once

#include <list>
#include <set>

#include "collect/batcher.hpp"
#include "collect/sequence_tracker.hpp"
#include "collect/session_key.hpp"
#include "collect/settings.hpp"
#include "record/options_cache.hpp"
#include "record/source.hpp"

namespace weir::collect {

/// A data set that came before its template.
struct HeldSet {
    u16 template_id = 0;
    Heading heading;  // of its message, with this set alone for a body
    u64 arrival = 0;
    Millis since = 0;
    std::vector<u8> octets;
};

/// What an operator wants to know of one session.
struct SessionTotals {
    u64 messages = 0;
    u64 records = 0;
    u64 missed_records = 0;
    u64 missed_messages = 0;
    u64 reordered_messages = 0;
    u64 restarts = 0;
    i64 clock_skew = 0;  // milliseconds that its latest message was ahead of our clock
};

/// The collector's side of a source.
struct Session {
    const Policy* policy = nullptr;
    SequenceTracker sequence;
    Batcher::Position position = 0;
    Millis last_seen = 0;
    u32 uptime = 0;
    u32 reloads = 0;  // after which its options records have been passed on
    SessionTotals totals;
    record::Source source;

    SessionKey key;
    std::map<u16, SequenceTracker> sequences_by_port;  // if ports are ignored, or by SCTP stream
    std::list<HeldSet> held;                           // the oldest first
    u64 held_octets = 0;
    Millis release_at = never;     // when held sets that have their template go on
    std::set<u16> withdrawn;       // data for these ids belongs to no later template
    record::OptionsCache options;  // those that change how flows are read, or all
    std::size_t place = 0;         // in its table
    bool is_reliable = false;
    bool fault_noted = false;
    bool unsaved = false;
    bool restoring = false;  // its saved options records are going by, which are old news
};

}  // namespace weir::collect
