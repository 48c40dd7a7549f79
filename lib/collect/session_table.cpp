#include "collect/session_table.hpp"

#include "core/digest.hpp"
#include "core/prefetch.hpp"
#include "core/text.hpp"

namespace weir::collect {
namespace {

SequenceTracker::Habit habit_of(Protocol protocol) {
    return protocol == Protocol::netflow9 || protocol == Protocol::sflow
               ? SequenceTracker::Habit::messages
               : SequenceTracker::Habit::records_before;
}

record::SamplingTable first_rates(const Policy& policy) {
    record::SamplingTable rates;
    if (policy.sampling_default) {
        rates.by_default = record::Rate{.population = *policy.sampling_default};
    }
    if (policy.sampling_override) {
        rates.forced = record::Rate{.population = *policy.sampling_override};
    }
    return rates;
}

/// Without an origin, only a Kafka connection tells of a router beyond the session: it stands for a
/// partition, a key and a producer.
u64 identity_of(const Session& session, std::string_view input) {
    const SessionKey& key = session.key;
    const record::Origin& origin = session.source.origin;
    Digest identity = Digest::well_known();
    const auto add = [&](std::initializer_list<u64> words) {
        std::ranges::for_each(words, [&](u64 word) { identity.add(word); });
    };
    if (origin.exporter) {
        const net::Address& router = origin.exporter->address;
        add({key.address.high, key.address.low, router.high, router.low, origin.domain});
    } else if (session.source.redelivery == record::Redelivery::uncommitted) {
        identity.add(as_bytes(input));
        add({key.connection, key.agent.high, key.agent.low, key.domain,
             static_cast<u64>(key.protocol)});
    } else {
        add({session.serial});
    }
    return identity.low;
}

}  // namespace

SessionTable::SessionTable(std::string input, const Settings& settings, const Context& context,
                           InputCounters& counters)
    : input_(std::move(input)), settings_(settings), context_(context), counters_(counters) {
    follow_settings();
}

void SessionTable::follow_settings() {
    former_policies_ = std::exchange(policies_, std::make_unique<Settings>(settings_));
    some_ignore_port_ =
        settings_.policy.ignore_port ||
        std::ranges::any_of(settings_.rules, [](auto& rule) { return rule.policy.ignore_port; });
}

SavedSession SessionTable::saved_form(Session& session) const {
    if (!session.saved_sequence) {
        session.saved_sequence = std::make_shared<std::atomic<u64>>();
    }
    *session.saved_sequence = session.sequence.pack();
    const record::Source& source = session.source;
    SavedSession saved{.input = input_,
                       .key = session.key,
                       .origin = source.origin,
                       .outgoing_domain = source.outgoing_domain,
                       .lifetime = session.policy->template_lifetime,
                       .boot_time = source.boot_time,
                       .sampling = source.sampling.knowledge(),
                       .recency = session.recency,
                       .sequence = session.saved_sequence};
    for (std::size_t at = 0; at < session.routers.size(); ++at) {
        // Those behind a mediator have each their own statements.
        if (const Router* const router = session.routers[at];
            router != nullptr && router->keeper == &session && router->is_current &&
            source.origin.exporter->address == session.key.address) {
            saved.router_rates[at] = router->rates.knowledge();
        }
    }
    for (const ipfix::Template& each : source.templates.all()) {
        auto& copy = saved.templates.emplace_back(
            SavedSession::Template{.id = each.id, .scope_count = each.received->scope_count()});
        std::ranges::transform(each.received->fields(), std::back_inserter(copy.fields),
                               &ipfix::Field::spec);
    }
    for (const record::OptionsCache::Entry& entry : session.options.entries()) {
        if (source.templates.layout_of(entry.template_id) == entry.layout.get()) {
            saved.options.push_back({.template_id = entry.template_id, .record = entry.record});
        }
    }
    return saved;
}

[[gnu::noinline]] Session* SessionTable::search(const SessionKey& key) const {
    if (Session* session = find_exactly(key)) {
        recent_[key.hash() % recent_count] = {.hash = key.hash(), .session = session};
        return session;
    }
    return some_ignore_port_ ? find_exactly(canonical(key)) : nullptr;
}

SessionKey SessionTable::canonical(SessionKey key) const {
    key.port = settings_.policy_for(key.address, key.domain).ignore_port ? 0 : key.port;
    return key;
}

Sender* SessionTable::sender_at_limit(const SessionKey& key) {
    const auto found = senders_.find(key.address);
    return found != senders_.end() && found->second.is_limited &&
                   found->second.sessions.size() >=
                       settings_.policy_for(key.address, key.domain).max_sender_sessions
               ? &found->second
               : nullptr;
}

void SessionTable::weigh(Session& session) {
    session.sender->memory -= std::exchange(session.memory, session.estimate_memory());
    session.sender->memory += session.memory;
}

/// Those heard lately and since their last turn get another, which costs their messages nothing.
Session* SessionTable::choose_to_give_way(Sender& sender) const {
    constexpr std::size_t most_turns = 256;
    std::list<Session*>& queue = sender.sessions;
    for (std::size_t left = std::min(most_turns, 2 * queue.size()); left > 0; --left) {
        Session& session = *queue.front();
        const u64 messages = session.totals.messages;
        const bool is_silent = messages <= std::exchange(session.messages_at_turn, messages) ||
                               context_.now.steady - session.last_seen > minute;
        if (is_silent && (!session.is_reliable || session.source.templates.all().empty())) {
            return &session;
        }
        queue.splice(queue.end(), queue, queue.begin());
    }
    return nullptr;
}

std::shared_ptr<const SavedSession> SessionTable::claim(const SessionKey& key) {
    std::optional<SavedSessions>& saved = context_.shared.saved;
    return saved && !is_full() ? saved->claim(input_, canonical(key)) : nullptr;
}

std::vector<SessionKey> SessionTable::saved_tellers(const SessionKey& key) {
    std::optional<SavedSessions>& saved = context_.shared.saved;
    return saved && key.connection == 0 ? saved->take_tellers(input_, canonical(key))
                                        : std::vector<SessionKey>();
}

void SessionTable::end_closed(const net::Address& sender) {
    std::erase_if(closed_, [&](const std::unique_ptr<Session>& closed) {
        const bool is_its = closed->key.address == sender;
        if (is_its) {
            end_now(*closed);
        }
        return is_its;
    });
}

Session& SessionTable::open(const SessionKey& key, const record::Origin& origin,
                            const SavedSession* saved) {
    end_closed(key.address);
    Session& session = *sessions_.emplace_back(std::make_unique<Session>());
    session.key = canonical(key);
    session.policy = &policy_for(key);
    session.sequence = SequenceTracker(habit_of(key.protocol));
    session.sequence.resume(saved == nullptr ? 0 : saved->sequence->load());
    session.last_seen = context_.now.steady;
    session.recency = saved == nullptr ? recency_ + 1 : saved->recency;
    recency_ = std::max(recency_, session.recency);

    record::Source& source = session.source;
    source.handle = context_.source_handles.allocate();
    session.serial = source.handle.serial;
    source.origin = origin;
    source.has_vague_times = key.protocol == Protocol::netflow9;
    source.is_protected = settings_.is_protected;
    source.transport = settings_.transport;
    source.redelivery = settings_.redelivery;
    source.input = context_.input;
    source.incoming_domain = key.domain;
    source.outgoing_domain = saved != nullptr
                                 ? saved->outgoing_domain
                                 : context_.shared.domains.acquire(origin, key.address);
    source.sampling = first_rates(*session.policy);
    source.has_wrong_rates = source.sampling.forced.has_value();
    source.teardown = session.policy->teardown;
    join_router(session);
    Sender& sender = senders_[key.address];
    sender.is_limited = key.address != net::Address{} || key.local_port != 0;
    session.sender = &sender;
    session.turn = sender.sessions.insert(sender.sessions.end(), &session);
    weigh(session);
    by_key_[part_of(session.key)].emplace(session.key, &session);
    session.place = sessions_.size() - 1;
    if (key.connection != 0) {
        by_connection_[key.connection].push_back(&session);
    }
    ++counters_.sessions;
    touch(session);
    return session;
}

void SessionTable::join_router(Session& session) {
    leave_router(session);
    record::Source& source = session.source;
    const std::optional<net::Endpoint>& exporter = source.origin.exporter;
    ++source.rates_version;
    source.sampling.router = source.sampling.same_port = nullptr;
    source.identity = identity_of(session, input_);
    if (!exporter) {
        return;
    }
    const net::Address& sender = session.key.address;
    const std::array<std::optional<u16>, 2> ports{
        std::nullopt, session.policy->ignore_port ? u16{0} : exporter->port};
    std::ranges::transform(ports, session.routers.begin(), [&](std::optional<u16> port) {
        const Router::Key key(sender, exporter->address, port);
        Router& router = routers_[key];
        router.key = key;
        router.sessions.insert(&session);
        router.keeper = router.keeper == nullptr ? &session : router.keeper;
        if (!router.rates.is_empty()) {
            router.show_to(source);
        }
        return &router;
    });
}

void SessionTable::pass_on_keeping(const Session& session) {
    for (Router* const router : session.routers) {
        if (router == nullptr || router->keeper != &session) {
            continue;
        }
        const auto heir = std::ranges::find_if(router->sessions, [&](const Session* each) {
            return each != &session && find_exactly(each->key) == each;
        });
        router->keeper = heir == router->sessions.end() ? nullptr : *heir;
        if (router->keeper != nullptr && router->is_current) {
            touch(*router->keeper);
        }
    }
}

void SessionTable::leave_router(Session& session) {
    pass_on_keeping(session);
    for (Router* const router : std::exchange(session.routers, {})) {
        if (router != nullptr && router->sessions.erase(&session) != 0 &&
            router->sessions.empty()) {
            routers_.erase(Router::Key(router->key));
        }
    }
}

void SessionTable::renew_source(Session& session) {
    record::Source& source = session.source;
    context_.before_change(source, record::Change::end);
    source.handle = context_.source_handles.renew(source.handle);
    source.sampling = first_rates(*session.policy);
    join_router(session);
    source.boot_time = 0;
    source.types.clear();
    source.has_list_types = false;
    session.refused_names.clear();
    session.options = {};
    session.is_mediated = false;
}

void SessionTable::prefetch(std::span<const SessionKey> keys) const {
    for (const SessionKey& key : keys) {
        by_key_[part_of(key)].prefetch(key);
    }

    for (const SessionKey& key : keys) {
        if (const Session* session = find(key)) {
            prefetch_between(session, &session->source.origin);
        }
    }
    for (const SessionKey& key : keys) {
        const Session* session = find(key);
        const auto templates = session == nullptr ? std::span<const ipfix::Template>()
                                                  : session->source.templates.all();
        prefetch_between(templates.data(),
                         templates.data() + std::min<std::size_t>(templates.size(), 4));
    }
}

void SessionTable::touch(Session& session) {
    if (context_.shared.saved && session.key.connection == 0 &&
        !std::exchange(session.unsaved, true)) {
        unsaved_.push_back(&session);
    }
}

void SessionTable::save(std::size_t most) {
    for (; most > 0 && !unsaved_.empty(); --most, unsaved_.pop_front()) {
        unsaved_.front()->unsaved = false;
        context_.shared.saved->update(saved_form(*unsaved_.front()));
    }
}

bool SessionTable::sweep(const std::function<void(Session&, bool)>& visit) {
    constexpr std::size_t slice = 16;
    // Backwards, as the last takes the place of one that closes.
    unswept_ = unswept_ == 0 ? sessions_.size() : std::min(unswept_, sessions_.size());
    for (std::size_t left = std::min(slice, unswept_); left > 0 && closed_.size() < most_closed;
         --left) {
        Session& session = *sessions_[--unswept_];
        const auto outlived = [&](Millis since) {
            return context_.now.steady - since > session.policy->template_lifetime;
        };
        const auto has_expired = [&](const ipfix::Template& each) {
            return !session.is_reliable && outlived(each.refreshed);
        };
        if (outlived(session.last_seen) && !session.is_reliable) {
            // They go with it, a slice at a time.
            counters_.templates_expired += session.source.templates.all().size();
        } else if (std::ranges::any_of(session.source.templates.all(), has_expired)) {
            context_.before_change(session.source, record::Change::templates);
            counters_.templates_expired += session.source.templates.erase_if(has_expired);
            touch(session);
        }
        // On a connection, a domain is over only once all its templates are withdrawn.
        const bool is_spent = session.source.templates.all().empty();
        const bool closing =
            outlived(session.last_seen)
                ? !session.is_reliable || is_spent
                : is_spent && !session.withdrawn.empty() && sessions_.size() > settings_.max_spent;
        if (session.saved_sequence) {
            session.saved_sequence->store(session.sequence.pack(), std::memory_order_relaxed);
        }
        weigh(session);
        visit(session, closing);
        if (closing) {
            close(session);
            ++counters_.sessions_expired;
        }
    }
    return unswept_ == 0;
}

std::vector<Session*> SessionTable::of_connection(u32 connection) const {
    const auto found = by_connection_.find(connection);
    return found == by_connection_.end() ? std::vector<Session*>() : found->second;
}

void SessionTable::close(Session& session) {
    const std::size_t index = session.place;
    pass_on_keeping(session);
    if (const auto siblings = by_connection_.find(session.key.connection);
        siblings != by_connection_.end()) {
        std::erase(siblings->second, &session);
        if (siblings->second.empty()) {
            by_connection_.erase(siblings);
        }
    }
    if (context_.shared.saved && session.key.connection == 0) {
        if (session.unsaved) {
            unsaved_.erase(std::ranges::find(unsaved_, &session));
        }
        context_.shared.saved->remove(input_, session.key);
    }
    if (constexpr std::size_t most_ended = 4096; ended_.size() == most_ended) {
        ended_.pop_front();
    }
    ended_.push_back(session.summary());
    session.sender->memory -= session.memory;
    session.sender->sessions.erase(session.turn);
    // Its share of the log outlasts its sessions. All shares together are bounded.
    if (session.sender->sessions.empty() && session.sender->notices == 0) {
        senders_.erase(session.key.address);
    }
    by_key_[part_of(session.key)].erase(session.key);
    recent_[session.key.hash() % recent_count] = {};
    std::swap(sessions_[index], sessions_.back());
    sessions_[index]->place = index;
    closed_.push_back(std::move(sessions_.back()));
    sessions_.pop_back();
    if (!context_.end_some || closed_.size() > most_closed) {
        end_now(*closed_.front());
        closed_.pop_front();
    }
}

bool SessionTable::end_some() {
    if (!closed_.empty() && context_.end_some(closed_.front()->source)) {
        release_source(*closed_.front());
        closed_.pop_front();
    }
    return closed_.empty();
}

void SessionTable::end_now(Session& session) {
    context_.before_change(session.source, record::Change::end);
    release_source(session);
}

void SessionTable::release_source(Session& session) {
    leave_router(session);
    context_.shared.domains.release(session.source.outgoing_domain);
    context_.source_handles.release(session.source.handle);
}

}  // namespace weir::collect
