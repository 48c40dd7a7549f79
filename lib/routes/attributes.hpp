#pragma once

#include <vector>

#include "routes/route.hpp"

namespace weir::routes {

/// The path attributes of a BGP UPDATE or of an MRT entry. It points into them.
class Attributes {
public:
    /// False if they cannot be told apart. One whose content is wrong only clears `are_sound`.
    bool parse(Bytes octets, bool has_wide_as);

    /// The route with these attributes. It lasts until the next call.
    const Route& draft(const Peer& peer, const net::Address& hop, Family family);

    bool are_sound = true;
    net::Address next_hop;  // of the prefixes outside MP_REACH_NLRI
    Bytes reach;
    Bytes unreach;

private:
    struct Hop {
        u32 as = 0;
        u8 segment = 0;  // its type
        bool begins_segment = false;
    };

    void take(u8 type, Bytes value);
    static bool read_path(Bytes value, std::size_t width, std::vector<Hop>& hops);
    static bool adds_to_length(const Hop& hop);
    void settle_path(bool has_wide_as);
    void find_ends();

    Route head_;
    Bytes path_;
    Bytes wide_path_;
    std::array<Bytes, 4> lists_;
    std::vector<Hop> hops_;
    std::vector<Hop> wide_hops_;
    std::vector<u8> path_items_;
    std::vector<u64> draft_;
};

/// The address in a next hop field of MP_REACH_NLRI, or else the unspecified one.
net::Address next_hop_in(Bytes field);

}  // namespace weir::routes
