// How the sessions of a collector begin and end.
#include <fmt/format.h>

#include <ranges>
#include <utility>

#include "collect/collector.hpp"

namespace weir::collect {

/// A sender at its limit gives up an old session for the new one. So one that picks a new port for
/// each datagram loses nothing.
bool Collector::make_room(const SessionKey& key) {
    Sender* const sender = sessions_.sender_at_limit(key);
    Session* const silent = sender == nullptr ? nullptr : sessions_.choose_to_give_way(*sender);
    if (silent != nullptr) {
        evict(*silent);
    }
    return sender == nullptr || silent != nullptr;
}

/// Only the end of a session frees what the steps and outputs keep for it too. This one may end.
void Collector::keep_within_memory(Session& session) {
    SessionTable::weigh(session);
    Sender& sender = *session.sender;
    while (sender.is_limited && sender.memory > session.policy->max_sender_memory) {
        Session* const silent =
            2 * session.memory > sender.memory ? nullptr : sessions_.choose_to_give_way(sender);
        if (silent == nullptr || silent == &session) {
            evict(session);
            return;
        }
        evict(*silent);
    }
}

void Collector::evict(Session& session) {
    if (!std::exchange(session.sender->eviction_noted, true)) {
        context_.shared.faults.add(
            fmt::format("ended sessions of the exporter {}, which has reached "
                        "'max_sender_sessions' or 'max_sender_memory'",
                        session.key.address.text()));
    }
    batcher_.flush();
    if (session.key.connection != 0 && context_.close_connection) {
        context_.close_connection(session.key.connection);
    }
    end(session);
    ++counters_.sessions_evicted;
}

void Collector::end(Session& session) {
    deliver_held(session, everything);
    held_.expire(session, true);
    sessions_.close(session);
}

Session* Collector::restore(const SessionKey& key) {
    const std::shared_ptr<const SavedSession> saved = sessions_.claim(key);
    counters_.sessions_restored += saved ? 1 : 0;
    return saved ? &restore(key, *saved) : nullptr;
}

/// The saved options records go down the pipelines again, as the collectors need them too.
Session& Collector::restore(const SessionKey& key, const SavedSession& saved) {
    Session& session = sessions_.open(key, saved.origin, &saved);
    for (const auto& [id, scope_count, fields] : saved.templates) {
        define(session, id, *context_.layouts.intern(fields, scope_count));
    }
    session.reloads = reloads_;
    rates_.restore_routers(session, saved);
    session.restoring = true;
    for (const auto& [id, record] : saved.options) {
        const ipfix::Layout* layout = session.source.templates.layout_of(id);
        const auto size = static_cast<u16>(record.size());
        if (layout != nullptr && layout->is_options() && size != 0 &&
            layout->measure(record) == record.size()) {
            deliver(session,
                    {.id = id, .count = 1, .layout = layout, .body = record, .sizes = &size},
                    {.exported = context_.now.wall}, 0);
        }
    }
    session.restoring = false;
    batcher_.flush();
    // Last, as some of this came from records that are gone, or are another session's.
    session.source.boot_time = saved.boot_time;
    session.source.sampling.restore(saved.sampling);
    ++session.source.rates_version;
    return session;
}

/// Flows may have their rate from another domain or an earlier port, which may be silent for long.
void Collector::restore_tellers(const SessionKey& key) {
    for (const SessionKey& teller : sessions_.saved_tellers(key)) {
        if (sessions_.find(teller) == nullptr && sessions_.sender_at_limit(teller) == nullptr) {
            restore(teller);
        }
    }
}

Session* Collector::open(const SessionKey& key, bool has_sender) {
    return sessions_.is_full() ? nullptr : &sessions_.open(key, origin_of(key, has_sender));
}

/// A router that changes its source port, or whose NAT does, may not repeat its rates for long.
void Collector::follow_earlier_port(Session& session, u32 sequence) {
    constexpr std::ptrdiff_t latest = 64;
    if (session.key.connection != 0) {
        return;
    }
    for (const Session* other :
         session.sender->sessions | std::views::reverse | std::views::take(latest)) {
        SessionKey key = other->key;
        key.port = session.key.port;
        if (other != &session && key == session.key) {
            const bool continues = sequence != 0 && other->sequence.expects(sequence);
            session.source.sampling.follow(other->source.sampling, continues);
            if (continues) {
                return;
            }
        }
    }
}

record::Origin Collector::origin_of(const SessionKey& key, bool has_sender) const {
    const bool is_agent =
        !key.agent.is_unspecified() && sessions_.policy_for(key).origin != OriginTrust::sender;
    const net::Endpoint exporter{.address = is_agent ? key.agent : key.address, .port = key.port};
    return {.exporter = has_sender ? std::optional(exporter) : std::nullopt, .domain = key.domain};
}

Session* Collector::find_sibling(const Session& session, u32 domain) {
    constexpr unsigned deepest = 8;  // a restored session's options may name yet another
    SessionKey key = session.key;
    key.domain = domain;
    Session* sibling = sessions_.find(key);
    if (sibling != nullptr || restore_depth_ == deepest) {
        return sibling;
    }
    ++restore_depth_;
    sibling = restore(key);
    --restore_depth_;
    // No session can give way in the middle of a message.
    return sibling != nullptr || sessions_.sender_at_limit(key) != nullptr
               ? sibling
               : open(key, session.sender->is_limited);
}

void Collector::keep_house() {
    constexpr std::size_t saves_per_slice = 4;
    const bool has_come_round = sessions_.sweep([this](Session& session, bool closing) {
        held_.expire(session, closing);
        occupancy_.count(session);
    });
    if (has_come_round) {
        occupancy_.end_round();
    }
    occupancy_.sessions.set(sessions_.all().size(), settings_.max_exporters);
    occupancy_.held.set(held_.octets(), settings_.max_held_total);
    sessions_.save(saves_per_slice);
}

void Collector::end_connection(u32 connection) {
    flush();
    for (Session* session : sessions_.of_connection(connection)) {
        end(*session);
        ++counters_.sessions_expired;
    }
}

void Collector::finish() {
    while (poll(never, true) || !end_some()) {
    }
    for (const auto& session : sessions_.all()) {
        held_.expire(*session, true);
        sessions_.touch(*session);  // for its latest sequence number
    }
    sessions_.save(sessions_.all().size());
}

std::vector<SavedSession> Collector::bequeath() {
    std::vector<SavedSession> forms;
    for (const auto& session : sessions_.all()) {
        // No connection with TLS can be handed over, and files and Kafka have none.
        if (session->sender->is_limited && !settings_.is_protected) {
            forms.push_back(sessions_.saved_form(*session));
            forms.back().lifetime = session->is_reliable ? never : forms.back().lifetime;
        }
    }
    return forms;
}

}  // namespace weir::collect
