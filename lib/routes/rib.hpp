#pragma once

#include <absl/container/flat_hash_map.h>

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "routes/router.hpp"

namespace weir::routes {

/// Whose routes serve which exporter. It never changes.
struct Directory {
    struct AddressHash {
        std::size_t operator()(const net::Address& address) const { return address.hash(); }
    };

    absl::flat_hash_map<net::Address, const Router*, AddressHash> by_exporter;
    std::vector<const Router*> fallbacks;
    bool lacks_fallback = false;   // one is configured, and has not loaded its table
    bool expects_routers = false;  // for exporters that are not in `by_exporter`

    /// Whether more routes are to come for the flows of this exporter. `own` is what `find` gave.
    bool is_early_for(const net::Address& exporter, const Router* own) const {
        return lacks_fallback ||
               (own != nullptr ? !own->is_loaded()
                               : expects_routers || by_exporter.contains(exporter));
    }

    const Router* find(const net::Address& exporter) const {
        const auto found = by_exporter.find(exporter);
        return found == by_exporter.end() ? nullptr : found->second;
    }
};

/// The routes of one source. Whoever changes or lists them holds the lock; workers never do.
class Rib : Pinned {
public:
    Rib(std::string name, CounterRegistry& counters);

    /// Within the lock of a `Reclaimer::Reader`.
    const Directory& directory() const { return *directory_.load(std::memory_order_acquire); }

    /// The lock, for any thread but that of a station, which gives way while it `has_visitors`.
    std::unique_lock<std::mutex> visit() {
        ++visitors_;
        std::unique_lock lock(mutex);
        --visitors_;
        return lock;
    }
    bool has_visitors() const { return visitors_ != 0; }

    void configure(const Settings& settings);

    /// The router that is connecting. Null at `max_routers`.
    Router* admit(const net::Address& address);

    /// A router that flows do not see until it replaces all others, and that then serves every
    /// exporter. This takes the lock itself, as does letting go of the result.
    std::shared_ptr<Router> begin_dump(const Settings& settings);
    void replace_all(const std::shared_ptr<Router>& dump);

    /// After changes, and at least ten times a second.
    void keep_house(Millis now);

    const std::map<net::Address, std::shared_ptr<Router>>& routers() const { return routers_; }

    CounterLease lease;
    std::mutex mutex;
    Router::Common common;

private:
    void publish();
    bool lacks_fallback() const;
    bool expects_routers() const;
    void show_counts();

    struct Gauges {
        CounterLease lease;
        std::vector<Counter*> levels;
    };

    const std::string name_;
    std::atomic<unsigned> visitors_ = 0;
    CounterRegistry& registry_;
    std::map<net::Address, std::shared_ptr<Router>> routers_;
    std::map<const Router*, std::shared_ptr<Router>> dumps_;  // that are being read
    std::shared_ptr<const Directory> published_ = std::make_shared<Directory>();
    std::atomic<const Directory*> directory_ = published_.get();
    std::size_t known_identifiers_ = 0;
    const Millis began_at_ = steady_millis();
    std::map<CounterPath, Gauges> gauges_;
    Millis next_count_ = 0;
};

/// The sources of a process by their names. Each lasts as long as this does, so that steps can keep
/// theirs through any reload.
class Ribs : Pinned {
public:
    explicit Ribs(CounterRegistry& counters) : counters_(counters) {}

    Rib& of(const std::string& name) {
        const std::scoped_lock lock(mutex_);
        return ribs_.try_emplace(name, name, counters_).first->second;
    }

private:
    CounterRegistry& counters_;
    std::mutex mutex_;
    std::map<std::string, Rib> ribs_;
};

/// "64496:7", "192.0.2.1:7", or 16 hex digits for one of an unknown type.
std::string text_of_distinguisher(u64 distinguisher);

/// "192.0.2.1 post-policy", with its distinguisher if it has one. A link-local address has its
/// identifier behind a "%".
std::string text_of(const PeerKey& key);

}  // namespace weir::routes
