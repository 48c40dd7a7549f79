#pragma once

#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <list>
#include <map>
#include <set>
#include <string>
#include <tuple>

#include "collect/notices.hpp"
#include "collect/sequence_tracker.hpp"
#include "collect/session_key.hpp"
#include "collect/settings.hpp"
#include "record/batcher.hpp"
#include "record/options_cache.hpp"
#include "record/source.hpp"

namespace weir::collect {

/// A data set that came before its template.
struct HeldSet {
    u16 template_id = 0;
    MessageHeader header;  // of its message, with this set alone for a body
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

/// What can outlast a session.
struct SessionSummary {
    u64 serial = 0;
    SessionKey key;
    record::Origin origin;
    u32 outgoing_domain = 0;
    SessionTotals totals;
    Millis last_seen = 0;
    record::RateSummary rates;
};

struct Session;

/// What the sessions of one source address have together. Its limits keep it from crowding out
/// the other senders.
struct Sender {
    static constexpr u32 most_notices = Notices::capacity / 8;

    std::list<Session*> sessions;  // the next to give way first
    u64 memory = 0;
    u64 held_octets = 0;
    u32 notices = 0;  // lines that it has caused in the log
    bool eviction_noted = false;
    bool is_limited = true;  // files and Kafka have no address, and stand for many exporters
};

/// The sessions of one sender that have one origin, and the rates that hold for them all.
struct Router {
    /// The sender, the origin's address, and its port unless any will do.
    using Key = std::tuple<net::Address, net::Address, std::optional<u16>>;

    Key key;
    record::SamplingTable rates;
    absl::flat_hash_set<Session*> sessions;
    Session* keeper = nullptr;  // an open one of them, with which the rates are saved
    bool is_current = false;    // then the options records of an earlier run add nothing to them

    /// Lets one of its sessions see the rates.
    void show_to(record::Source& source) const {
        (std::get<2>(key) ? source.sampling.same_port : source.sampling.router) = &rates;
        ++source.rates_version;
    }
};

/// The collector's side of a source.
struct Session {
    SessionKey key;
    const Policy* policy = nullptr;
    bool is_reliable = false;
    u8 jumps = 0;  // of its last datagram
    SequenceTracker sequence;
    record::Batcher::Position position = 0;
    Millis last_seen = 0;
    u32 uptime = 0;
    u32 reloads = 0;  // after which its options records have been passed on
    SessionTotals totals;
    record::Source source;

    u64 serial = 0;                                    // of its first source
    std::map<u16, SequenceTracker> sequences_by_port;  // if ports are ignored, or by SCTP stream
    std::list<HeldSet> held;                           // the oldest first
    std::map<u16, u32> held_by_template;               // how many sets
    bool has_ready_sets = false;                       // some of them may have their template
    u64 held_octets = 0;
    Millis release_at = never;     // when held sets that have their template go on
    std::set<u16> withdrawn;       // data for these ids belongs to no later template
    record::OptionsCache options;  // the standing ones
    u64 recency = 0;               // orders sessions by when they began
    std::size_t place = 0;         // in its table
    bool is_mediated = false;      // an origin report has come
    bool fault_noted = false;
    bool unsaved = false;
    std::shared_ptr<std::atomic<u64>> saved_sequence;  // that of its saved form, if it has one
    bool restoring = false;  // its saved options records are going by, which are old news
    std::map<ipfix::ElementId, std::string> refused_names;  // of type records, only to be shown

    std::optional<record::Rate> rate_in_flows;  // the latest
    bool has_absurd_rate = false;
    bool has_flows_of_samplers = false;  // by its templates

    std::array<Router*, 2> routers{};  // of any port and of its own, unless the origin is unknown
    Sender* sender = nullptr;
    std::list<Session*>::iterator turn;  // among its sender's
    u64 messages_at_turn = 1;            // any more have come since it was last passed over
    u64 memory = 0;                      // as its sender was charged
    u64 defined_memory = 0;              // of all templates that it has ever defined
    u64 peak_memory = 0;  // of the most that it had at once, which outputs may still keep

    void note_definition(const ipfix::Layout& layout);

    /// Roughly what it makes the input keep, held data apart. Steps and outputs keep in proportion.
    u64 estimate_memory();

    SessionSummary summary() const {
        return {.serial = serial,
                .key = key,
                .origin = source.origin,
                .outgoing_domain = source.outgoing_domain,
                .totals = totals,
                .last_seen = last_seen,
                .rates = rates()};
    }
    record::RateSummary rates() const;
};

}  // namespace weir::collect
