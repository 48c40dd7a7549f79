#include "routes/peers.hpp"

#include <algorithm>
#include <utility>

namespace weir::routes {

Peer* Peers::bring_up(const PeerKey& key, u32 as_number, u64 connection) {
    constexpr std::size_t most_peers = 65536;
    if (const auto found = up_.find(key); found != up_.end()) {
        return found->second;
    }
    if (all_.size() >= most_peers) {
        return nullptr;
    }
    Peer& peer = *all_.emplace_back(std::make_shared<Peer>(key, as_number));
    peer.connection = connection;
    return up_[key] = &peer;
}

Peers::Up::iterator Peers::take_down(Up::iterator peer, Millis expiry) {
    if (has_new_family_) {
        rank_feeds();  // a feed that is down keeps its rank
    }
    peer->second->expiry = expiry;
    peer->second->is_down = true;
    has_changed_ = true;
    return up_.erase(peer);
}

/// A router may have forgotten the identifier of a neighbour that is down.
void Peers::take_down(const PeerKey& key, u64 connection, Millis expiry) {
    for (auto each = up_.lower_bound(key.with(Feed::local));
         each != up_.end() && each->first.address == key.address &&
         each->first.distinguisher == key.distinguisher;) {
        const bool is_meant = each->second->connection <= connection &&
                              (each->first.feed == Feed::local) == (key.feed == Feed::local) &&
                              (key.identifier == 0 || key.identifier == each->first.identifier);
        each = is_meant ? take_down(each, expiry) : std::next(each);
    }
}

bool Peers::take_down_connection(u64 connection, Millis expiry) {
    const std::size_t before = up_.size();
    for (auto each = up_.begin(); each != up_.end();) {
        each = each->second->connection == connection ? take_down(each, expiry) : std::next(each);
    }
    return up_.size() != before;
}

bool Peers::settle(Millis now) {
    if (has_changed_) {
        rank_feeds();
    }
    has_kept_routes_ = false;
    if (all_.size() != up_.size()) {
        for (const std::shared_ptr<Peer>& peer : all_) {
            if (peer->is_down) {
                expire(*peer, now);
            }
        }
    }
    return std::exchange(has_changed_, false);
}

/// The families in which that feed tells all that the router has, even if that is nothing.
Families Peers::covered_by(const PeerKey& key) const {
    const auto found = up_.find(key);
    return found == up_.end() || found->second->is_filtered
               ? 0
               : found->second->announced | found->second->ended;
}

/// A feed before policy has routes that the router rejects, and the Adj-RIB-Out has changed ones.
/// So each counts only in the VRFs and families for which nothing better is known.
void Peers::rank_feeds() {
    has_new_family_ = false;
    std::map<u64, Families> own_routes;  // by VRF
    for (const auto& [key, peer] : up_) {
        own_routes[key.distinguisher] |= key.feed < Feed::out_post_policy ? peer->announced : 0;
    }
    for (const auto& [key, peer] : up_) {
        Families outranked = key.feed >= Feed::out_post_policy ? own_routes[key.distinguisher] : 0;
        if (key.feed == Feed::pre_policy) {
            outranked = covered_by(key.with(Feed::post_policy)) |
                        covered_by({.distinguisher = key.distinguisher, .feed = Feed::local});
        } else if (key.feed == Feed::out_pre_policy) {
            outranked |= covered_by(key.with(Feed::out_post_policy));
        }
        peer->usable = peer->announced & ~outranked;
    }
}

/// As in a graceful restart (RFC 4724), kept routes also end with the new session's End-of-RIB.
void Peers::expire(Peer& peer, Millis now) {
    const auto successor = up_.find(peer.key);
    const Families expired = peer.expiry <= now       ? all_families
                             : successor != up_.end() ? successor->second->ended
                                                      : 0;
    needs_sweep_ |= peer.routes != 0 && (expired & peer.announced & ~peer.expired) != 0;
    peer.expired |= expired;
    peer.usable &= static_cast<Families>(~expired);
    has_kept_routes_ |= peer.expired != all_families;
}

bool Peers::have_all_ended() const {
    struct Tables {
        Families negotiated = 0;
        Families ended = 0;
    };
    std::map<PeerKey, Tables> neighbours;
    for (const auto& [key, peer] : up_) {
        if ((peer->announced & ~peer->ended) != 0) {
            return false;
        }
        neighbours[key.neighbour()].negotiated |= peer->negotiated;
        neighbours[key.neighbour()].ended |= peer->ended;
    }
    return !neighbours.empty() && std::ranges::all_of(neighbours, [](const auto& each) {
        return each.second.ended != 0 && (each.second.negotiated & ~each.second.ended) == 0;
    });
}

void Peers::retire_empty(Reclaimer& memory) {
    if (all_.size() == up_.size()) {
        return;
    }
    std::erase_if(all_, [&](const std::shared_ptr<Peer>& peer) {
        const bool is_empty = peer->is_down && peer->routes == 0;
        if (is_empty) {
            memory.retire(peer);
        }
        return is_empty;
    });
}

}  // namespace weir::routes
