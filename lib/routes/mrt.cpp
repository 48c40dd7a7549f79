#include "routes/mrt.hpp"

#include <algorithm>

namespace weir::routes {
namespace {

enum RecordType : u8 {
    table_dump = 12,
    table_dump_v2 = 13,
    bgp4mp = 16,
    bgp4mp_with_microseconds = 17
};

net::Address read_address(Cursor& in, bool is_v6) {
    return is_v6 ? net::Address{.high = in.read64(), .low = in.read64()}
                 : net::Address::v4(in.read32());
}

}  // namespace

bool MrtReader::read(Bytes& octets) {
    constexpr std::size_t header = 12;
    constexpr std::array<u16, 9> defined_types{11, 12, 13, 16, 17, 32, 33, 48, 49};
    constexpr u16 peer_index = 1;
    while (octets.size() >= header) {
        const u16 type = load16(&octets[4]);
        const u16 subtype = load16(&octets[6]);
        const std::size_t length = load32(&octets[8]);
        if (length > longest_record || std::ranges::count(defined_types, type) == 0) {
            return false;
        }
        if (header + length > octets.size()) {
            break;
        }
        Cursor in(octets.subspan(header, length));
        octets = octets.subspan(header + length);
        in.take(type == bgp4mp_with_microseconds ? 4 : 0);
        bool is_sound = true;
        if (type == table_dump_v2) {
            is_sound = subtype == peer_index ? take_peer_index(in) : take_entries(subtype, in);
        } else if (type == table_dump) {
            is_sound = take_old_entry(subtype, in);
        } else if (type == bgp4mp || type == bgp4mp_with_microseconds) {
            is_sound = take_event(subtype, in);
        }
        ++counters_.messages;
        counters_.malformed += is_sound ? 0 : 1;
    }
    return true;
}

bool MrtReader::take_peer_index(Cursor in) {
    peers_.clear();
    in.read32();  // the collector's identifier
    in.take(in.read16());
    for (u16 left = in.read16(); left > 0 && in.ok(); --left) {
        const u8 type = in.read8();
        const u32 identifier = in.read32();
        const net::Address address = read_address(in, (type & 1) != 0);
        peers_.push_back(
            {.key = {.address = address,
                     .identifier = PeerKey::needs_identifier(address) ? identifier : 0},
             .as_number = (type & 2) != 0 ? in.read32() : in.read16()});
    }
    return in.ok();
}

bool MrtReader::take_entries(u16 subtype, Cursor in) {
    enum Subtype : u8 { ipv4 = 2, ipv6 = 4, generic = 6, first_with_ids = 8 };
    const bool has_ids = subtype >= first_with_ids;
    const int plain = has_ids ? subtype - first_with_ids + ipv4 : subtype;
    in.read32();  // the sequence number
    std::optional<Family> family;
    if (plain == generic) {
        const u16 afi = in.read16();
        family = Family::of(afi, in.read8());
    } else if (plain == ipv4 || plain == ipv6) {
        family = Family{.is_v6 = plain == ipv6};
    }
    if (!family) {
        ++counters_.other_families;
        return true;
    }
    // RFC 8050 has the identifier of a generic entry in its prefix, and the others' in each path.
    const u32 own_id = has_ids && plain == generic ? in.read32() : 0;
    Destination destination = read_destination(in, *family, 0, false);
    bool is_sound = true;
    for (u16 left = in.read16(); left > 0; --left) {
        const u16 index = in.read16();
        in.read32();  // the time
        destination.path_id = has_ids && plain != generic ? in.read32() : own_id;
        const Bytes attributes = in.take(in.read16());
        if (!in.ok() || index >= peers_.size()) {
            return false;
        }
        IndexedPeer& from = peers_[index];
        from.peer = from.peer != nullptr ? from.peer : router_.peer(from.key, from.as_number);
        is_sound &= announce(from.peer, destination, attributes, true);
    }
    return is_sound && in.ok();
}

bool MrtReader::take_old_entry(u16 subtype, Cursor in) {
    const bool is_v6 = subtype == 2;
    in.read32();  // the view and the sequence number
    const net::Address address = read_address(in, is_v6);
    const u8 length = in.read8();
    in.take(5);  // the status and the time
    const PeerKey key{.address = read_address(in, is_v6)};
    const u16 as_number = in.read16();
    const Bytes attributes = in.take(in.read16());
    const u128 bits = is_v6 ? address.number() : PrefixTrie::Key::bits_of(address);
    return in.ok() && length <= (is_v6 ? 128 : 32) &&
           announce(router_.peer(key, as_number),
                    {.key = PrefixTrie::Key::of(bits, length), .family = {.is_v6 = is_v6}},
                    attributes, false);
}

/// MP_REACH_NLRI should have only its next hop here, but some write all of it.
bool MrtReader::announce(Peer* peer, const Destination& destination, Bytes attributes,
                         bool has_wide_as) {
    if (!attributes_.parse(attributes, has_wide_as) || !attributes_.are_sound) {
        return false;
    }
    net::Address next_hop = attributes_.next_hop;
    if (Cursor reach(attributes_.reach); !reach.rest().empty()) {
        reach.take(reach.rest().front() + 1U == reach.rest().size() ? 0 : 3);
        next_hop = next_hop_in(reach.take(reach.read8()));
    }
    if (peer != nullptr) {
        router_.announce(*peer, {&destination, 1},
                         attributes_.draft(*peer, next_hop, destination.family));
    }
    return true;
}

/// What the collector itself has sent is left out.
bool MrtReader::take_event(u16 subtype, Cursor in) {
    enum Subtype : u8 {
        change = 0,
        message = 1,
        wide_message = 4,
        wide_change = 5,
        message_with_ids = 8,
        wide_message_with_ids = 9
    };
    constexpr u16 established = 6;
    const bool is_wide =
        subtype == wide_message || subtype == wide_change || subtype == wide_message_with_ids;
    if (!is_wide && subtype != change && subtype != message && subtype != message_with_ids) {
        return true;
    }
    const u32 as_number = is_wide ? in.read32() : in.read16();
    in.take(is_wide ? 6 : 4);  // the collector's AS and interface
    const bool is_v6 = in.read16() == 2;
    const PeerKey key{.address = read_address(in, is_v6)};
    read_address(in, is_v6);
    if (subtype == change || subtype == wide_change) {
        if (in.read16() == established && in.read16() != established && in.ok()) {
            router_.peer_down(key, 0);
            std::ranges::for_each(peers_, [](IndexedPeer& each) { each.peer = nullptr; });
        }
    } else if (Peer* const peer = in.ok() ? router_.peer(key, as_number) : nullptr) {
        updates_.apply(
            in.rest(),
            {.has_wide_as = is_wide,
             .add_path_families = subtype >= message_with_ids ? all_families : Families{0}},
            router_, *peer);
    }
    return in.ok();
}

}  // namespace weir::routes
