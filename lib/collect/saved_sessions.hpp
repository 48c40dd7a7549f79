#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "collect/session_key.hpp"
#include "ipfix/layout.hpp"
#include "record/domain_registry.hpp"

namespace weir::collect {

/// What a session must remember across a restart. It holds nothing of any one worker's.
struct SavedSession {
    struct Template {
        u16 id = 0;
        u16 scope_count = 0;
        std::vector<ipfix::FieldSpec> fields;  // as received
    };

    struct Options {
        u16 template_id = 0;
        std::vector<u8> record;  // as IPFIX
    };

    std::string input;
    SessionKey key;
    record::Origin origin;
    u32 outgoing_domain = 0;
    Millis lifetime = never;
    std::vector<Template> templates;
    std::vector<Options> options;
    Millis boot_time = 0;
    record::SamplingTable::Knowledge sampling;
    /// Those of its routers whose keeper it is, in the order of `Session::routers`.
    std::array<std::optional<record::SamplingTable::Knowledge>, 2> router_rates;
    u64 recency = 0;
    /// A packed `SequenceTracker`, which changes too often to be copied with the rest.
    std::shared_ptr<std::atomic<u64>> sequence;
};

/// The saved form of every session. RSS decides which worker gets an exporter, so a session of an
/// earlier run waits here, with its domain reserved, for whichever worker hears from it first.
class SavedSessions : Pinned {
public:
    struct Entry {
        std::shared_ptr<const SavedSession> session;
        Millis idle_since = 0;  // on the wall clock; 0 while a worker has it
    };

    explicit SavedSessions(record::DomainRegistry& domains) : domains_(domains) {}

    /// Before the workers start.
    void restore(const Entry& entry);

    // For workers.

    /// The caller takes over the outgoing domain too. A connection's session is then forgotten.
    std::shared_ptr<const SavedSession> claim(const std::string& input, const SessionKey& key);
    /// The sessions of its sender that may bear on the rates of `key`: those that know a rate, and
    /// if there are any, those of its domain at other ports. The most recent is the last.
    std::vector<SessionKey> take_tellers(const std::string& input, const SessionKey& key);
    void update(SavedSession session);
    void remove(const std::string& input, const SessionKey& key);

    // For the thread that writes them out.

    /// Rises with each change.
    u64 version() const { return version_; }
    /// Forgets the sessions that nobody has claimed within their lifetime.
    void expire(Millis wall);
    std::vector<Entry> snapshot() const;

private:
    using Key = std::pair<std::string, SessionKey>;
    struct Sender {
        std::vector<SessionKey> tellers;
        std::vector<SessionKey> others;
        bool is_sampled = false;
    };

    record::DomainRegistry& domains_;
    mutable std::mutex mutex_;
    absl::flat_hash_map<Key, Entry> entries_;
    absl::flat_hash_map<Key, Sender> senders_;  // by keys of domain and port 0
    std::atomic<u64> version_ = 0;
    std::atomic<std::size_t> unclaimed_ = 0;
};

}  // namespace weir::collect
