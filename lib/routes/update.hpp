// BGP UPDATE messages (RFC 4271, 4760, 7911, 8277 and 4364), as BMP and MRT carry them.
#pragma once

#include <vector>

#include "core/cursor.hpp"
#include "routes/attributes.hpp"
#include "routes/router.hpp"

namespace weir::routes {

/// Fails the cursor if no prefix is there. It is in this table, unless it has its own.
Destination read_destination(Cursor& in, Family family, u64 distinguisher, bool is_withdrawal);

/// How a peer's messages are written.
struct Dialect {
    bool has_wide_as = true;
    Families add_path_families = 0;
};

class UpdateReader {
public:
    explicit UpdateReader(Counters& counters) : counters_(counters) {}

    /// Takes a BGP message with its header. Any but an UPDATE is ignored. A malformed one is
    /// counted, and withdraws those of its prefixes that can be read.
    void apply(Bytes message, const Dialect& dialect, Router& router, Peer& peer);

private:
    struct Target {
        const Dialect& dialect;
        Router& router;
        Peer& peer;
    };

    bool apply_update(Cursor in, const Target& target);
    bool apply_multiprotocol(Bytes attribute, bool is_reach, const Target& target);
    bool apply_prefixes(Bytes prefixes, Family family, const net::Address* next_hop,
                        const Target& target);
    bool read_prefixes(Bytes prefixes, Family family, bool is_withdrawal, const Target& target);
    bool read_prefixes_as(Bytes prefixes, Family family, bool has_ids, bool is_withdrawal,
                          const Peer& peer);

    Counters& counters_;
    Attributes attributes_;
    std::vector<Destination> destinations_;
};

}  // namespace weir::routes
