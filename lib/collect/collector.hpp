#pragma once

#include <set>

#include "collect/datagram.hpp"
#include "collect/decoder.hpp"
#include "collect/held_sets.hpp"
#include "collect/occupancy.hpp"
#include "collect/options_reader.hpp"
#include "collect/session_table.hpp"
#include "record/batcher.hpp"

namespace weir::collect {

/// The Collecting Process of one input on one worker: datagrams in, batches of IPFIX records out.
class Collector : Pinned {
public:
    Collector(std::string name, Settings settings, Context context, CounterGroup& counters,
              record::Consumer& next);

    /// From now on `replicator`, unless it is null, gets each datagram that the input allows.
    void replicate_to(DatagramConsumer* replicator, bool decodes_too) {
        replicator_ = replicator;
        decodes_ = decodes_too;
    }

    /// The payload must stay where it is until `flush`.
    void receive(const Datagram& datagram);

    /// Whether its sessions are too many for the cache. It then pays to `prefetch` them.
    bool is_crowded() const { return sessions_.all().size() >= 512; }
    void prefetch(std::span<const SessionKey> keys) const { sessions_.prefetch(keys); }

    /// Passes on all records received so far.
    void flush() {
        batcher_.flush();
        decoder_.recycle();
    }

    /// A short slice of housekeeping, between a `flush` and the next `receive`.
    void keep_house();

    /// Passes on a slice of the held data that is due at `now`, if `may_emit`. Returns whether any
    /// was due. Like `keep_house`, it goes between bursts.
    bool poll(Millis now, bool may_emit);

    /// Begins a reload. Each session's standing options records go on again before its next flows.
    void follow(const Settings& settings);
    /// Brings the next session in line with the reload. Returns true when none is left.
    bool revise_next();

    /// For an input that is gone: ends the next session. Returns true when none is left.
    bool end_next();

    /// Its sessions are over.
    void end_connection(u32 connection);

    /// Has the steps and outputs do the next piece of what the end of a session asks, between
    /// bursts. Returns whether nothing is left.
    bool end_some() { return sessions_.end_some(); }

    /// No more will come: gives up on held data, and saves all sessions.
    void finish();

    /// After that: the sessions that another process can go on with.
    std::vector<SavedSession> bequeath();

    std::span<const std::unique_ptr<Session>> sessions() const { return sessions_.all(); }
    std::deque<SessionSummary>& ended_sessions() { return sessions_.ended(); }

private:
    static constexpr u64 everything = ~u64{0};  // as a budget

    bool allows(const Datagram& datagram) const;
    void replicate(const Datagram& datagram);
    bool receive_flows(const Datagram& datagram);
    void receive_messages(const Datagram& datagram);
    void receive_message(const Datagram& datagram, const MessageHeader& header);
    void note_fault(const SessionKey& key, Session* session, std::string_view what,
                    std::string_view why);
    void note_refusal(const net::Address& sender);
    Session* restore(const SessionKey& key);
    Session& restore(const SessionKey& key, const SavedSession& saved);
    void reopen(Session& session, const Policy& before);
    record::Origin origin_of(const SessionKey& key, bool has_sender) const;
    void restore_tellers(const SessionKey& key);
    Session* open(const SessionKey& key, bool has_sender);
    static void follow_earlier_port(Session& session, u32 sequence);
    bool make_room(const SessionKey& key);
    void keep_within_memory(Session& session);
    void evict(Session& session);
    void end(Session& session);
    Session* find_sibling(const Session& session, u32 domain);
    void perform(Session& session, const MessageHeader& header, const Datagram& datagram,
                 SequenceTracker::Message& tally);
    void deliver(Session& session, const ipfix::Action& action, const MessageHeader& header,
                 u64 arrival);
    /// False if the input does not take these records.
    bool pass_on(Session& session, const ipfix::Action& action, const MessageHeader& header,
                 u64 arrival);
    void repeat_options(Session& session);
    void learn(Session& session, const ipfix::Action& action);
    void change_templates(Session& session, const ipfix::Action& action, bool withdrawals);
    void reject(Session& session, u16 id);
    void define(Session& session, u16 id, const ipfix::Layout& received);
    void release_held(Session& session, bool options_follow);
    u64 deliver_held(Session& session, u64 budget);

    Settings settings_;
    Context context_;
    InputCounters counters_;
    Occupancy occupancy_{counters_.group};
    SessionTable sessions_;
    Decoder decoder_;
    Decoder late_decoder_;  // for held sets, while `decoder_` is in the middle of a message
    HeldSets held_;
    RateLearner rates_{sessions_, context_, counters_};
    OptionsReader options_;
    record::Batcher batcher_;
    DatagramConsumer* replicator_ = nullptr;
    bool decodes_ = true;
    u32 reloads_ = 0;
    std::size_t owing_ = 0;  // the sessions in places below this may still owe their options
    bool is_out_of_range_ = false;
    unsigned restore_depth_ = 0;
    std::set<net::Address> strangers_noted_;
    std::set<net::Address> refused_;
};

}  // namespace weir::collect
