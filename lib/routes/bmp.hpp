// The BGP Monitoring Protocol (RFC 7854, 8671 and 9069).
#pragma once

#include <map>
#include <optional>

#include "routes/update.hpp"

namespace weir::routes {

/// One connection from a router.
class BmpSession {
public:
    static constexpr std::size_t longest_message = 1 << 20;

    BmpSession(Router& router, Counters& counters)
        : router_(router), connection_(router.connect()), counters_(counters), updates_(counters) {}

    /// Its peers go down.
    void end(Millis now) { router_.disconnect(connection_, now); }

    /// Whether a later connection shares a peer with it, so that this one must be dead.
    bool is_superseded() const { return !router_.has_connection(connection_); }

    /// Takes the whole messages off the front. False if the connection is to be closed, as it has
    /// ended or cannot be followed.
    bool read(Bytes& octets, Millis now);

private:
    struct PeerHeader {
        PeerKey key;
        u32 as_number = 0;
        bool has_wide_as = true;
        bool is_filtered = false;
    };

    /// The families whose prefixes have path identifiers.
    struct AddPath {
        Families in = 0;
        Families out = 0;
    };

    static std::optional<PeerHeader> read_peer(Cursor& in);
    Peer* bring_up(const PeerHeader& header, Millis now);
    bool take(u8 type, Cursor in, Millis now);
    bool take_initiation(Cursor in);
    bool take_peer_up(const PeerHeader& header, Cursor in, Millis now);

    Router& router_;
    u64 connection_;
    Counters& counters_;
    UpdateReader updates_;
    std::map<PeerKey, AddPath> add_paths_;
};

}  // namespace weir::routes
