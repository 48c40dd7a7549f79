// MRT files (RFC 6396 and 8050): table dumps of both versions, and BGP4MP updates.
#pragma once

#include <vector>

#include "routes/update.hpp"

namespace weir::routes {

class MrtReader {
public:
    static constexpr std::size_t longest_record = 16 << 20;

    MrtReader(Router& router, Counters& counters)
        : router_(router), counters_(counters), updates_(counters) {}

    /// Takes the whole records off the front. False if what follows is no MRT.
    bool read(Bytes& octets);

private:
    struct IndexedPeer {
        PeerKey key;
        u32 as_number = 0;
        Peer* peer = nullptr;  // from its first route, until one goes down
    };

    bool take_peer_index(Cursor in);
    bool take_entries(u16 subtype, Cursor in);
    bool take_old_entry(u16 subtype, Cursor in);
    bool take_event(u16 subtype, Cursor in);
    bool announce(Peer* peer, const Destination& destination, Bytes attributes, bool has_wide_as);

    Router& router_;
    Counters& counters_;
    UpdateReader updates_;
    Attributes attributes_;
    std::vector<IndexedPeer> peers_;
};

}  // namespace weir::routes
