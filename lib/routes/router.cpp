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
    return std::tuple(peer.key.feed, ~route.local_pref, route.path_length, route.origin, route.med,
                      peer.key.address, path.id, route.flags);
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
    constexpr int highest_rank = 3;
    for (; match.value != 0;
         match = match.length == 0 ? PrefixTrie::Match() : table.find(bits, match.length - 1)) {
        const Paths paths(match.value);
        const Route* best = nullptr;
        int best_rank = -1;
        for (const Path& path : paths.all()) {
            if (!path.route->is_usable()) {
                continue;
            }
            const int rank = (next_hop == nullptr || path.route->next_hop == *next_hop ? 2 : 0) +
                             (path.route->peer->is_down.load(std::memory_order_relaxed) ? 0 : 1);
            if (rank > best_rank) {
                best = path.route;
                best_rank = rank;
            }
            if (rank == highest_rank) {
                break;
            }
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

u64 Router::connect() {
    connections_.insert(++latest_connection_);
    return latest_connection_;
}

void Router::disconnect(u64 connection, Millis now) {
    if (connections_.erase(connection) != 0 &&
        peers_.take_down_connection(connection, now + common_.settings.keep)) {
        is_loaded_ = is_loaded_ && common_.settings.keep != 0;
        grown_to_ = 0;
    }
}

Peer* Router::peer(const PeerKey& key, u32 as_number, u64 connection) {
    Peer* const peer = peers_.bring_up(key, as_number, connection);
    common_.counters.refused += peer == nullptr ? 1 : 0;
    return peer;
}

PrefixTrie* Router::own_table(const Destination& destination, bool may_make) {
    constexpr std::size_t most_tables = 1 << 20;
    const PrefixTrie* found = table(destination.distinguisher, destination.family.is_v6);
    if (found == nullptr && may_make && vpn_tables_.size() < most_tables) {
        by_distinguisher_.set(
            {.bits = u128{destination.distinguisher} << distinguisher_bits,
             .length = distinguisher_bits},
            reinterpret_cast<PrefixTrie::Value>(&vpn_tables_.emplace_back(common_.memory)));
        found = table(destination.distinguisher, destination.family.is_v6);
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

void Router::remove(const Route* route) {
    --const_cast<Peer*>(route->peer)->routes;
    --routes_;
    let_go(route);
}

/// At a limit, a changed route goes too, as it would otherwise stay with its old attributes.
void Router::announce(Peer& peer, std::span<const Destination> destinations, const Route& draft) {
    common_.counters.announcements += destinations.size();
    const Route* const route = share(draft);
    for (const Destination& destination : destinations) {
        peers_.note_route(peer, destination.family);
        const bool has_memory =
            common_.memory.octets() < common_.settings.max_memory + replaced_octets_;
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

/// It takes the place of the peer's path, also of one that is kept from its earlier session.
/// Without a route, that path goes.
void Router::change(PrefixTrie& table, Peer& peer, const Destination& destination,
                    const Route* route) {
    constexpr std::size_t most_paths = 4096;  // as each change copies them
    const Paths old(table.get(destination.key));
    paths_.assign(old.all().begin(), old.all().end());
    const auto own = std::ranges::find_if(paths_, [&](const Path& path) {
        return path.id == destination.path_id && path.route->family() == destination.family.bit() &&
               path.route->peer->key == peer.key;
    });
    const Route* const before = own == paths_.end() ? nullptr : own->route;
    if (before == route) {
        return;
    }
    if (before != nullptr) {
        paths_.erase(own);
        remove(before);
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

bool Router::keep_house(Millis now) {
    // Not every router marks the end of a table. Then it is whole when it has stopped growing.
    constexpr Millis settling = 5 * second;
    if (routes_ > grown_to_ + (grown_to_ / 100)) {
        grown_to_ = routes_;
        grown_at_ = now;
    }
    const bool have_feeds_changed = peers_.settle(now);
    if (is_connected() && !is_loaded() &&
        ((have_feeds_changed && peers_.have_all_ended()) ||
         (grown_to_ != 0 && now >= grown_at_ + settling))) {
        set_loaded();
    }
    const bool is_needed = is_connected() || peers_.has_kept_routes();
    if (is_needed && peers_.needs_sweep() && now >= next_sweep_) {
        sweep(now);
    }
    peers_.retire_empty(common_.memory);
    return is_needed;
}

/// One pass over all tables serves for all peers that have expired, and takes a tenth of the time
/// at most.
void Router::sweep(Millis now) {
    const Millis began = steady_millis();
    const auto has_expired = [](const Path& path) {
        return (path.route->peer->expired & path.route->family()) != 0;
    };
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
                has_expired(path) ? remove(path.route) : paths_.push_back(path);
            }
            replace(table, keys[done], old);
        }
    };
    sweep_table(global_.v4);
    sweep_table(global_.v6);
    for (Table& table : vpn_tables_) {
        sweep_table(table.v4);
        sweep_table(table.v6);
    }
    peers_.note_sweep();
    grown_to_ = std::min(grown_to_, routes_);
    next_sweep_ = now + (10 * (steady_millis() - began));
}

}  // namespace weir::routes
