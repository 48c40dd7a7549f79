#include "routes/router.hpp"

#include <algorithm>
#include <cstring>
#include <tuple>

namespace weir::routes {
namespace {

constexpr unsigned distinguisher_bits = 64;

/// BGP's decision, as far as a monitor can know it.
auto order_of(const Path& path) {
    const Route& route = *path.route;
    const Peer& peer = *route.peer;
    return std::tuple(!peer.is_up(), peer.key.feed, ~route.local_pref, route.path_length,
                      route.origin, route.med, peer.key.address, path.id, route.flags);
}

bool is_given_away(const Peer& peer) {
    return peer.key.feed >= Feed::out_post_policy;
}

}  // namespace

Router::~Router() {
    const auto release_array = [this](const PrefixTrie::Key& /*key*/, PrefixTrie::Value value) {
        if (const Paths paths(value); paths.is_array()) {
            common_.memory.release(paths.memory(), paths.all().size_bytes());
        }
    };
    const auto release_arrays = [&](const Table& table) {
        table.v4.for_each(release_array);
        table.v6.for_each(release_array);
    };
    release_arrays(global_);
    std::ranges::for_each(vpn_tables_, release_arrays);
    for (const Route* route : shared_) {
        common_.memory.release(route, route->size());
    }
}

const PrefixTrie* Router::table(u64 distinguisher, bool is_v6) const {
    const Table* const found =
        distinguisher == 0
            ? &global_
            // NOLINTNEXTLINE(performance-no-int-to-ptr)
            : reinterpret_cast<const Table*>(
                  by_distinguisher_.find(u128{distinguisher} << distinguisher_bits).value);
    if (found == nullptr) {
        return nullptr;
    }
    return is_v6 ? &found->v6 : &found->v4;
}

Found Router::choose(const PrefixTrie& table, u128 bits, PrefixTrie::Match match,
                     const net::Address* next_hop) {
    for (; match.value != 0;
         match = match.length == 0 ? PrefixTrie::Match() : table.find(bits, match.length - 1)) {
        const Paths paths(match.value);
        const Route* best = nullptr;
        for (const Path& path : paths.all()) {
            if (!path.route->peer->is_usable.load(std::memory_order_relaxed)) {
                continue;
            }
            if (next_hop == nullptr || path.route->next_hop == *next_hop) {
                return {.route = path.route, .length = match.length};
            }
            best = best == nullptr ? path.route : best;
        }
        if (best != nullptr) {
            return {.route = best, .length = match.length};
        }
    }
    return {};
}

Found Router::find(u64 distinguisher, const net::Address& destination,
                   const net::Address* next_hop) const {
    const PrefixTrie* const found = table(distinguisher, !destination.is_v4());
    const u128 bits = PrefixTrie::Key::bits_of(destination);
    return found == nullptr ? Found() : choose(*found, bits, found->find(bits), next_hop);
}

Peer* Router::peer(const PeerKey& key, u32 as_number) {
    constexpr std::size_t most_peers = 65536;
    if (const auto found = up_.find(key); found != up_.end()) {
        return found->second;
    }
    if (peers_.size() >= most_peers) {
        ++common_.counters.refused;
        return nullptr;
    }
    return up_[key] = peers_.emplace_back(std::make_shared<Peer>(key, as_number)).get();
}

PrefixTrie* Router::own_table(const Destination& destination, bool may_make) {
    constexpr std::size_t most_tables = 1 << 20;
    const PrefixTrie* found = table(destination.distinguisher, destination.is_v6);
    if (found == nullptr && may_make && vpn_tables_.size() < most_tables) {
        by_distinguisher_.set(
            {.bits = u128{destination.distinguisher} << distinguisher_bits,
             .length = distinguisher_bits},
            reinterpret_cast<PrefixTrie::Value>(&vpn_tables_.emplace_back(common_.memory)));
        found = table(destination.distinguisher, destination.is_v6);
    }
    return const_cast<PrefixTrie*>(found);
}

/// The caller gets one reference.
const Route* Router::share(const Route& draft) {
    Route* const route = *shared_.lazy_emplace(const_cast<Route*>(&draft), [&](const auto& insert) {
        insert(static_cast<Route*>(
            std::memcpy(common_.memory.allocate(draft.size()), &draft, draft.size())));
    });
    ++route->references;
    return route;
}

void Router::let_go(const Route* route) {
    if (auto* const own = const_cast<Route*>(route); --own->references == 0) {
        shared_.erase(own);
        common_.memory.retire(own, own->size());
    }
}

/// At a limit, a changed route goes too, as it would otherwise stay with its old attributes.
void Router::announce(Peer& peer, std::span<const Destination> destinations, const Route& draft) {
    if (!std::exchange(peer.has_announced, true)) {
        note_first_route(peer);
    }
    common_.counters.announcements += destinations.size();
    const Route* const route = share(draft);
    for (const Destination& destination : destinations) {
        const bool has_memory = common_.memory.octets() < common_.settings.max_memory;
        PrefixTrie* const table =
            own_table(destination, has_memory && routes_ < common_.settings.max_routes);
        if (table != nullptr) {
            change(*table, peer, destination, has_memory ? route : nullptr);
        }
        common_.counters.refused += table == nullptr || !has_memory ? 1 : 0;
    }
    let_go(route);
}

void Router::withdraw(Peer& peer, std::span<const Destination> destinations) {
    common_.counters.withdrawals += destinations.size();
    for (const Destination& destination : destinations) {
        if (PrefixTrie* const table = own_table(destination, false)) {
            change(*table, peer, destination, nullptr);
        }
    }
}

/// Without a route, the peer's path goes.
void Router::change(PrefixTrie& table, Peer& peer, const Destination& destination,
                    const Route* route) {
    constexpr std::size_t most_paths = 4096;  // as each change copies them
    const Paths old(table.get(destination.key));
    paths_.assign(old.all().begin(), old.all().end());
    const auto own = std::ranges::find_if(paths_, [&](const Path& path) {
        return path.id == destination.path_id && path.route->peer == &peer &&
               ((path.route->flags & Route::is_labelled) != 0) == destination.is_labelled;
    });
    const Route* const before = own == paths_.end() ? nullptr : own->route;
    if (before == route) {
        return;
    }
    if (before != nullptr) {
        paths_.erase(own);
        let_go(before);
        --peer.routes;
        --routes_;
    } else if (routes_ >= common_.settings.max_routes || paths_.size() >= most_paths) {
        ++common_.counters.refused;
        return;
    }
    if (route != nullptr) {
        const Path path{.route = route, .id = destination.path_id};
        paths_.insert(
            std::ranges::find_if(paths_,
                                 [&](const Path& each) { return order_of(path) < order_of(each); }),
            path);
        ++const_cast<Route*>(route)->references;
        ++peer.routes;
        ++routes_;
    }
    replace(table, destination.key, old);
}

/// With `paths_`.
void Router::replace(PrefixTrie& table, const PrefixTrie::Key& key, const Paths& old) {
    PrefixTrie::Value value = 0;
    if (paths_.size() == 1 && paths_.front().id == 0) {
        value = Paths::value_of(paths_.front().route);
    } else if (!paths_.empty()) {
        paths_.front().count = static_cast<u32>(paths_.size());
        auto* const array =
            static_cast<Path*>(common_.memory.allocate(paths_.size() * sizeof(Path)));
        std::ranges::uninitialized_copy(paths_, std::span(array, paths_.size()));
        value = Paths::value_of(array);
    }
    table.set(key, value);
    if (old.is_array()) {
        common_.memory.retire(old.memory(), old.all().size_bytes());
    }
}

/// What a router has before its policy counts only until it tells what it has after that. What it
/// gives to others counts only until it tells of any routes of its own.
void Router::note_first_route(Peer& peer) {
    const auto sibling = [&](Feed feed) {
        const auto found = up_.find(
            {.address = peer.key.address, .distinguisher = peer.key.distinguisher, .feed = feed});
        return found == up_.end() || !found->second->has_announced ? nullptr : found->second;
    };
    for (const auto& [after, before] : {std::pair(Feed::post_policy, Feed::pre_policy),
                                        std::pair(Feed::out_post_policy, Feed::out_pre_policy)}) {
        if (sibling(after) != nullptr && sibling(before) != nullptr) {
            sibling(before)->is_usable = false;
        }
    }
    if (is_given_away(peer)) {
        peer.is_usable = peer.is_usable && !has_own_routes_;
    } else if (!std::exchange(has_own_routes_, true)) {
        for (const std::shared_ptr<Peer>& each : peers_) {
            each->is_usable = each->is_usable && !is_given_away(*each);
        }
    }
}

void Router::end_of_rib(Peer& peer, u8 family) {
    peer.ended_families |= family;
    peer.open_families &= ~family;
    has_new_end_ = true;
}

void Router::take_down(Peer& peer, Millis now) {
    peer.expiry = now + common_.settings.keep;
    peer.is_usable = peer.is_usable && common_.settings.keep != 0;
    up_.erase(peer.key);
}

void Router::peer_down(const PeerKey& key, Millis now) {
    for (const Feed feed : {Feed::local, Feed::post_policy, Feed::pre_policy, Feed::out_post_policy,
                            Feed::out_pre_policy}) {
        const auto found =
            up_.find({.address = key.address, .distinguisher = key.distinguisher, .feed = feed});
        if (found != up_.end() && (feed == Feed::local) == (key.feed == Feed::local)) {
            take_down(*found->second, now);
        }
    }
}

void Router::disconnect(Millis now) {
    while (!up_.empty()) {
        take_down(*up_.begin()->second, now);
    }
    is_connected = has_own_routes_ = false;
    is_loaded_ = is_loaded_ && common_.settings.keep != 0;
    grown_to_ = 0;
}

/// Whether each neighbour has ended some feed, and none is in the middle of a table.
bool Router::has_all_ends() const {
    std::map<std::pair<net::Address, u64>, bool> has_ended;
    for (const auto& [key, peer] : up_) {
        if (peer->open_families != 0) {
            return false;
        }
        has_ended[{key.address, key.distinguisher}] |= peer->ended_families != 0;
    }
    return std::ranges::all_of(has_ended, [](const auto& each) { return each.second; });
}

bool Router::keep_house(Millis now) {
    // Not every router marks the end of a table. Then it is whole when it has stopped growing.
    constexpr Millis settling = 5 * second;
    if (routes_ > grown_to_ + (grown_to_ / 100)) {
        grown_to_ = routes_;
        grown_at_ = now;
    }
    if (is_connected && !is_loaded() &&
        ((std::exchange(has_new_end_, false) && has_all_ends()) ||
         (grown_to_ != 0 && now >= grown_at_ + settling))) {
        set_loaded();
    }
    if (peers_.size() == up_.size()) {
        return is_connected;
    }
    bool has_expired = false;
    bool is_needed = is_connected;
    for (const std::shared_ptr<Peer>& peer : peers_) {
        peer->is_usable = peer->is_usable && peer->expiry > now;
        has_expired |= peer->expiry <= now;
        is_needed |= peer->expiry > now;
    }
    if (is_needed && has_expired && now >= next_sweep_) {
        sweep(now);
    }
    return is_needed;
}

/// One pass over all tables serves for all peers that have expired, and takes a tenth of the time
/// at most.
void Router::sweep(Millis now) {
    const Millis began = steady_millis();
    const auto has_expired = [now](const Path& path) { return path.route->peer->expiry <= now; };
    const auto sweep_table = [&](PrefixTrie& table) {
        std::deque<PrefixTrie::Key> keys;
        table.for_each([&](const PrefixTrie::Key& key, PrefixTrie::Value value) {
            if (const Paths paths(value); std::ranges::any_of(paths.all(), has_expired)) {
                keys.push_back(key);
            }
        });
        for (std::size_t done = 0; done < keys.size(); ++done) {
            if (done % 4096 == 0) {
                common_.memory.collect();
            }
            const Paths old(table.get(keys[done]));
            paths_.clear();
            for (const Path& path : old.all()) {
                has_expired(path) ? let_go(path.route) : paths_.push_back(path);
            }
            routes_ -= old.all().size() - paths_.size();
            replace(table, keys[done], old);
        }
    };
    if (std::ranges::any_of(
            peers_, [now](const auto& peer) { return peer->expiry <= now && peer->routes != 0; })) {
        for (PrefixTrie* table : {&global_.v4, &global_.v6}) {
            sweep_table(*table);
        }
        for (Table& table : vpn_tables_) {
            sweep_table(table.v4);
            sweep_table(table.v6);
        }
    }
    std::erase_if(peers_, [&](const std::shared_ptr<Peer>& peer) {
        if (peer->expiry <= now) {
            common_.memory.retire(peer);
        }
        return peer->expiry <= now;
    });
    grown_to_ = std::min(grown_to_, routes_);
    next_sweep_ = now + (10 * (steady_millis() - began));
}

}  // namespace weir::routes
