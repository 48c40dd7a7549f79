#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>
#include <list>
#include <memory>
#include <set>
#include <string>

#include "routes/counters.hpp"
#include "routes/peers.hpp"
#include "routes/prefix_trie.hpp"
#include "routes/settings.hpp"

namespace weir::routes {

struct Destination {
    u64 distinguisher = 0;  // 0 for the global table
    PrefixTrie::Key key;
    u32 path_id = 0;
    Family family;
};

struct Found {
    const Route* route = nullptr;
    unsigned length = 0;
};

/// The routes that one router has told of. Workers read them while the writer changes them.
class Router : Pinned {
public:
    /// What the routers of a source share.
    struct Common {
        Settings settings;
        Reclaimer memory;
        Counters counters;
    };

    /// The memory of routes that it is to replace does not count against it.
    Router(const net::Address& own_address, Common& common, u64 replaced_octets = 0)
        : address(own_address), common_(common), replaced_octets_(replaced_octets) {}
    ~Router();

    // For readers.

    /// Null if it has no such table.
    const PrefixTrie* table(u64 distinguisher, bool is_v6) const;

    /// The path for a flow, from the match in a table on: one with the flow's next hop goes
    /// first, then one whose peer is up, and then the best.
    static Found choose(const PrefixTrie& table, u128 bits, PrefixTrie::Match match,
                        const net::Address* next_hop);

    /// Both in one.
    Found find(u64 distinguisher, const net::Address& destination,
               const net::Address* next_hop) const;

    /// Whether its first table has come whole.
    bool is_loaded() const { return is_loaded_.load(std::memory_order_relaxed); }

    // For the writer.

    /// It may have several connections, such as one for each VRF. Returns the number of the new
    /// one.
    u64 connect();
    void disconnect(u64 connection, Millis now);
    bool has_connection(u64 connection) const { return connections_.contains(connection); }
    bool is_connected() const { return !connections_.empty(); }

    /// Brings it up if need be. Null at the limit of peers.
    Peer* peer(const PeerKey& key, u32 as_number, u64 connection = 0);
    /// All feeds of that neighbour, or only the Loc-RIB if the key names that.
    void peer_down(const PeerKey& key, Millis now, u64 connection = 0) {
        peers_.take_down(key, connection, now + common_.settings.keep);
    }

    void announce(Peer& peer, std::span<const Destination> destinations, const Route& draft);
    void withdraw(Peer& peer, std::span<const Destination> destinations);
    void end_of_rib(Peer& peer, Family family) { peers_.note_end_of_rib(peer, family); }
    void set_loaded() { is_loaded_ = true; }

    /// Flows see a new or changed feed only after this. False once it is disconnected and has no
    /// usable routes.
    bool keep_house(Millis now);

    u64 routes() const { return routes_; }
    /// Those that are up, and those whose routes are still kept.
    const std::list<std::shared_ptr<Peer>>& peers() const { return peers_.all(); }

    const net::Address address;
    std::string name;
    std::set<net::Address> identifiers;  // that it has in BGP

private:
    struct Table {
        explicit Table(Reclaimer& memory) : v4(memory), v6(memory) {}
        PrefixTrie v4;
        PrefixTrie v6;
    };

    struct ByContent {
        std::size_t operator()(const Route* route) const { return absl::HashOf(route->content()); }
        bool operator()(const Route* one, const Route* other) const {
            return one->content() == other->content();
        }
    };

    PrefixTrie* own_table(const Destination& destination, bool may_make);
    const Route* share(const Route& draft);
    void let_go(const Route* route);
    void remove(const Route* route);
    void change(PrefixTrie& table, Peer& peer, const Destination& destination, const Route* route);
    void replace(PrefixTrie& table, const PrefixTrie::Key& key, const Paths& old);
    void sweep(Millis now);

    Common& common_;
    const u64 replaced_octets_;
    std::atomic<bool> is_loaded_ = false;
    Table global_{common_.memory};
    PrefixTrie by_distinguisher_{common_.memory};

    alignas(cache_line) std::deque<Table> vpn_tables_;
    absl::flat_hash_set<Route*, ByContent, ByContent> shared_;
    Peers peers_;
    std::set<u64> connections_;
    u64 latest_connection_ = 0;
    std::vector<Path> paths_;  // of the prefix that is being changed
    u64 routes_ = 0;
    Millis next_sweep_ = 0;
    Millis grown_at_ = 0;
    u64 grown_to_ = 0;
};

}  // namespace weir::routes
