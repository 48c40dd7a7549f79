#include "collect/saved_sessions.hpp"

#include <algorithm>
#include <utility>

namespace weir::collect {
namespace {

SessionKey of_any_domain_and_port(SessionKey key) {
    key.domain = 0;
    key.port = 0;
    return key;
}

}  // namespace

void SavedSessions::restore(const Entry& entry) {
    const Key key(entry.session->input, entry.session->key);
    const std::scoped_lock lock(mutex_);
    if (!entries_.contains(key) &&
        domains_.reserve(entry.session->outgoing_domain, entry.session->key.address)) {
        entries_.emplace(key, entry);
        ++unclaimed_;
        const SavedSession& saved = *entry.session;
        // Those behind a mediator have each their own statements.
        if (saved.origin.exporter && saved.origin.exporter->address == saved.key.address) {
            Sender& sender = senders_[Key(saved.input, of_any_domain_and_port(saved.key))];
            const bool tells = saved.sampling.tells_of_sampling() ||
                               std::ranges::any_of(saved.router_rates,
                                                   [](auto& each) { return each.has_value(); });
            sender.is_sampled |= tells;
            (tells ? sender.tellers : sender.others).push_back(saved.key);
        }
    }
}

std::vector<SessionKey> SavedSessions::take_tellers(const std::string& input,
                                                    const SessionKey& key) {
    if (unclaimed_.load(std::memory_order_relaxed) == 0) {
        return {};
    }
    const std::scoped_lock lock(mutex_);
    const auto found = senders_.find(Key(input, of_any_domain_and_port(key)));
    if (found == senders_.end() || !found->second.is_sampled) {
        return {};
    }
    std::vector<SessionKey> taken = std::exchange(found->second.tellers, {});
    std::erase_if(found->second.others, [&](const SessionKey& other) {
        if (other.domain == key.domain) {
            taken.push_back(other);
        }
        return other.domain == key.domain;
    });
    std::ranges::sort(taken, {}, [&](const SessionKey& each) {
        const auto entry = entries_.find(Key(input, each));
        return entry == entries_.end() ? 0 : entry->second.session->recency;
    });
    return taken;
}

std::shared_ptr<const SavedSession> SavedSessions::claim(const std::string& input,
                                                         const SessionKey& key) {
    if (unclaimed_.load(std::memory_order_relaxed) == 0) {
        return nullptr;
    }
    const std::scoped_lock lock(mutex_);
    const auto found = entries_.find(Key(input, key));
    if (found == entries_.end() || found->second.idle_since == 0) {
        return nullptr;
    }
    found->second.idle_since = 0;
    --unclaimed_;
    ++version_;
    std::shared_ptr<const SavedSession> session = found->second.session;
    if (key.connection != 0) {
        entries_.erase(found);
    }
    return session;
}

void SavedSessions::update(SavedSession session) {
    const Key key(session.input, session.key);
    auto shared = std::make_shared<const SavedSession>(std::move(session));
    const std::scoped_lock lock(mutex_);
    entries_[key] = {.session = std::move(shared)};
    ++version_;
}

void SavedSessions::remove(const std::string& input, const SessionKey& key) {
    const std::scoped_lock lock(mutex_);
    version_ += entries_.erase(Key(input, key));
}

void SavedSessions::expire(Millis wall) {
    const std::scoped_lock lock(mutex_);
    absl::erase_if(entries_, [&](const auto& item) {
        const auto& [session, idle_since] = item.second;
        const bool expired =
            idle_since != 0 && wall - std::min(wall, idle_since) > session->lifetime;
        if (expired) {
            domains_.release(session->outgoing_domain);
            --unclaimed_;
            ++version_;
        }
        return expired;
    });
}

std::vector<SavedSessions::Entry> SavedSessions::snapshot() const {
    std::vector<Entry> all;
    const std::scoped_lock lock(mutex_);
    all.reserve(entries_.size());
    for (const auto& [key, entry] : entries_) {
        all.push_back(entry);
    }
    return all;
}

}  // namespace weir::collect
