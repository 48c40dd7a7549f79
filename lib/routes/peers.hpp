#pragma once

#include <list>
#include <map>
#include <memory>

#include "routes/reclaimer.hpp"
#include "routes/route.hpp"

namespace weir::routes {

/// The feeds of one router: which are up, whose routes flows get, and whose have expired.
class Peers {
public:
    /// Brings it up if need be. Null at the limit of peers.
    Peer* bring_up(const PeerKey& key, u32 as_number, u64 connection);

    void note_route(Peer& peer, Family family) { add(peer.announced, family); }
    void note_end_of_rib(Peer& peer, Family family) { add(peer.ended, family); }

    /// All feeds of that neighbour, or only the Loc-RIB if the key names that. A connection cannot
    /// take down those of a later one.
    void take_down(const PeerKey& key, u64 connection, Millis expiry);
    /// False if it had no peers.
    bool take_down_connection(u64 connection, Millis expiry);

    /// Gives effect to the calls above, and to the time. Returns whether a feed has changed.
    bool settle(Millis now);

    /// Whether each neighbour has ended each of its tables.
    bool have_all_ended() const;

    bool has_kept_routes() const { return has_kept_routes_; }

    /// Whether some routes have expired since the last `note_sweep`.
    bool needs_sweep() const { return needs_sweep_; }
    void note_sweep() { needs_sweep_ = false; }

    /// Forgets those that are down and have no routes.
    void retire_empty(Reclaimer& memory);

    const std::list<std::shared_ptr<Peer>>& all() const { return all_; }

private:
    using Up = std::map<PeerKey, Peer*>;

    void add(Families& families, Family family) {
        if ((families & family.bit()) == 0) {
            has_changed_ = has_new_family_ = true;
        }
        families |= family.bit();
    }
    Up::iterator take_down(Up::iterator peer, Millis expiry);
    Families covered_by(const PeerKey& key) const;
    void rank_feeds();
    void expire(Peer& peer, Millis now);

    std::list<std::shared_ptr<Peer>> all_;
    Up up_;
    bool has_changed_ = false;
    bool has_new_family_ = false;  // since the feeds were ranked
    bool has_kept_routes_ = false;
    bool needs_sweep_ = false;
};

}  // namespace weir::routes
