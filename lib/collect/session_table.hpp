#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "collect/context.hpp"
#include "collect/input_counters.hpp"
#include "collect/session.hpp"

namespace weir::collect {

/// The sessions of one input on one worker.
class SessionTable {
public:
    SessionTable(std::string input, const Settings& settings, const Context& context,
                 InputCounters& counters);

    Session* find(const SessionKey& key) const {
        Session* const session = find_recent(key);
        return session != nullptr ? session : search(key);
    }

    // The halves of `find`. The first knows most sessions that the second has found.
    Session* find_recent(const SessionKey& key) const {
        const u64 hash = key.hash();
        const Recent& recent = recent_[hash % recent_count];
        return recent.hash == hash && recent.session != nullptr && recent.session->key == key
                   ? recent.session
                   : nullptr;
    }
    Session* search(const SessionKey& key) const;

    bool is_full() const { return sessions_.size() >= settings_.max_exporters; }

    /// The sender of this key, if it may have no more sessions.
    Sender* sender_at_limit(const SessionKey& key);

    /// Brings what its sender is charged for the session up to date.
    static void weigh(Session& session);

    /// One of its sessions that has lately been silent, or null. None is chosen whose exporter
    /// would never send its templates again.
    Session* choose_to_give_way(Sender& sender) const;

    /// Asks for the memory that finding and using these sessions will need, so that the misses
    /// overlap.
    void prefetch(std::span<const SessionKey> keys) const;

    /// What an earlier run knew of the session, for `open`.
    std::shared_ptr<const SavedSession> claim(const SessionKey& key);

    /// The saved sessions of its sender and port that know a rate. Each is given out once.
    std::vector<SessionKey> saved_tellers(const SessionKey& key);

    /// The table must not be full.
    Session& open(const SessionKey& key, const record::Origin& origin,
                  const SavedSession* saved = nullptr);

    /// Ends its source, with all that options records have told of it, and begins another in the
    /// same domain. No batch may be pending.
    void renew_source(Session& session);

    /// After a change of its origin.
    void join_router(Session& session);

    /// Marks a change that must survive a restart.
    void touch(Session& session);
    /// Hands over up to `most` of the sessions that have changed.
    void save(std::size_t most);

    /// Calls `visit` for the next few sessions, and drops their old templates, or themselves.
    /// No batch may be pending. Returns true at the end of each round.
    bool sweep(const std::function<void(Session&, bool closing)>& visit);

    std::span<const std::unique_ptr<Session>> all() const { return sessions_; }

    /// The latest to have ended, for a monitor to take away.
    std::deque<SessionSummary>& ended() { return ended_; }

    /// After the settings have changed. Each session keeps its policy until it is given another,
    /// which must be before the next change.
    void follow_settings();
    const Policy& policy_for(const SessionKey& key) const {
        return policies_->policy_for(key.address, key.domain);
    }

    SavedSession saved_form(Session& session) const;
    /// Ends the sources of this sender's closed sessions, which frees their outgoing domains.
    void end_closed(const net::Address& sender);

    std::vector<Session*> of_connection(u32 connection) const;
    /// Its source lives on until the steps and outputs are done with it. No batch may be pending.
    void close(Session& session);
    /// Does the next piece of that, between bursts. Returns whether no closed session is left.
    bool end_some();

private:
    using Index = absl::flat_hash_map<SessionKey, Session*>;

    /// The index is in parts, as rehashing all of a large one would take milliseconds.
    static constexpr std::size_t parts = 32;
    static std::size_t part_of(const SessionKey& key) {
        return (key.address.hash() + key.domain) % parts;
    }

    struct Recent {
        u64 hash = 0;
        Session* session = nullptr;
    };
    static constexpr std::size_t recent_count = 2048;

    Session* find_exactly(const SessionKey& key) const {
        const Index& index = by_key_[part_of(key)];
        const auto found = index.find(key);
        return found == index.end() ? nullptr : found->second;
    }
    SessionKey canonical(SessionKey key) const;
    void pass_on_keeping(const Session& session);
    void leave_router(Session& session);
    void end_now(Session& session);
    void release_source(Session& session);

    static constexpr std::size_t most_closed = 256;

    std::string input_;
    const Settings& settings_;
    const Context& context_;
    InputCounters& counters_;
    std::unique_ptr<const Settings> policies_;  // that sessions point into
    std::unique_ptr<const Settings> former_policies_;
    bool some_ignore_port_ = false;
    std::array<Index, parts> by_key_;
    mutable std::array<Recent, recent_count> recent_{};
    std::vector<std::unique_ptr<Session>> sessions_;
    std::deque<std::unique_ptr<Session>> closed_;  // whose sources have yet to end
    std::map<net::Address, Sender> senders_;
    std::map<Router::Key, Router> routers_;
    std::deque<Session*> unsaved_;
    std::deque<SessionSummary> ended_;
    absl::flat_hash_map<u32, std::vector<Session*>> by_connection_;
    std::size_t unswept_ = 0;  // in this round
    u64 recency_ = 0;          // the highest of any session
};

}  // namespace weir::collect
