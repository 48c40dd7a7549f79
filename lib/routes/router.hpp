#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>
#include <list>
#include <map>
#include <memory>
#include <set>
#include <string>

#include "routes/counters.hpp"
#include "routes/prefix_trie.hpp"
#include "routes/route.hpp"
#include "routes/settings.hpp"

namespace weir::routes {

struct Destination {
    u64 distinguisher = 0;  // 0 for the global table
    PrefixTrie::Key key;
    u32 path_id = 0;
    bool is_v6 = false;
    bool is_labelled = false;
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

    Router(const net::Address& own_address, Common& common)
        : address(own_address), common_(common) {}
    ~Router();

    // For readers.

    /// Null if it has no such table.
    const PrefixTrie* table(u64 distinguisher, bool is_v6) const;

    /// The path for a flow, from the match in a table on: the best with the flow's next hop, if
    /// that is not null, or else the best.
    static Found choose(const PrefixTrie& table, u128 bits, PrefixTrie::Match match,
                        const net::Address* next_hop);

    /// Both in one.
    Found find(u64 distinguisher, const net::Address& destination,
               const net::Address* next_hop) const;

    /// Whether its first table has come whole.
    bool is_loaded() const { return is_loaded_.load(std::memory_order_relaxed); }

    // For the writer.

    /// Brings it up if need be. Null at the limit of peers.
    Peer* peer(const PeerKey& key, u32 as_number);
    void announce(Peer& peer, std::span<const Destination> destinations, const Route& draft);
    void withdraw(Peer& peer, std::span<const Destination> destinations);
    void end_of_rib(Peer& peer, u8 family);
    void set_loaded() { is_loaded_ = true; }

    /// All feeds of that neighbour, or only the Loc-RIB if the key names that.
    void peer_down(const PeerKey& key, Millis now);
    void disconnect(Millis now);

    /// Does what is due. False once it is disconnected and has no usable routes.
    bool keep_house(Millis now);

    u64 routes() const { return routes_; }
    /// Those that are up, and those whose routes are still kept.
    const std::list<std::shared_ptr<Peer>>& peers() const { return peers_; }

    const net::Address address;
    std::string name;
    std::set<net::Address> identifiers;  // that it has in BGP
    bool is_connected = false;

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
    void change(PrefixTrie& table, Peer& peer, const Destination& destination, const Route* route);
    void replace(PrefixTrie& table, const PrefixTrie::Key& key, const Paths& old);
    void note_first_route(Peer& peer);
    void take_down(Peer& peer, Millis now);
    void sweep(Millis now);
    bool has_all_ends() const;

    Common& common_;
    std::atomic<bool> is_loaded_ = false;
    Table global_{common_.memory};
    PrefixTrie by_distinguisher_{common_.memory};

    alignas(cache_line) std::deque<Table> vpn_tables_;
    absl::flat_hash_set<Route*, ByContent, ByContent> shared_;
    std::list<std::shared_ptr<Peer>> peers_;
    std::map<PeerKey, Peer*> up_;
    std::vector<Path> paths_;  // of the prefix that is being changed
    u64 routes_ = 0;
    bool has_own_routes_ = false;  // and not only those that it gives to others
    bool has_new_end_ = false;
    Millis next_sweep_ = 0;
    Millis grown_at_ = 0;
    u64 grown_to_ = 0;
};

}  // namespace weir::routes
