#include "routes/bmp.hpp"

#include "core/text.hpp"

namespace weir::routes {
namespace {

enum MessageType : u8 {
    route_monitoring = 0,
    peer_down = 2,
    peer_up = 3,
    initiation = 4,
    termination = 5
};

struct Open {
    u32 identifier = 0;
    Families families = 0;
    Families receives_paths = 0;
    Families sends_paths = 0;
};

void read_capabilities(Cursor in, Open& open) {
    constexpr u8 multiprotocol = 1;
    constexpr u8 add_path = 69;
    while (!in.rest().empty()) {
        const u8 code = in.read8();
        Cursor value(in.take(in.read8()));
        if (code == multiprotocol) {
            const u16 afi = value.read16();
            const std::optional<Family> family = Family::of(afi, static_cast<u8>(value.read16()));
            open.families |= family ? family->bit() : 0;
        }
        while (code == add_path && !value.rest().empty()) {
            const u16 afi = value.read16();
            const std::optional<Family> family = Family::of(afi, value.read8());
            const u8 directions = value.read8();
            open.receives_paths |= family && (directions & 1) != 0 ? family->bit() : 0;
            open.sends_paths |= family && (directions & 2) != 0 ? family->bit() : 0;
        }
    }
}

/// With the longer parameters of RFC 9072.
Open read_open(Cursor& message) {
    constexpr std::size_t marker = 16;
    constexpr u8 capabilities = 2;
    constexpr u8 extended = 255;
    message.take(marker);
    Cursor in(message.take(message.read16() - marker - 2));
    in.take(6);  // the type, version, AS and hold time
    Open open{.identifier = in.read32()};
    const bool is_extended =
        in.read8() == extended && !in.rest().empty() && in.rest().front() == extended;
    in.take(is_extended ? 3 : 0);
    while (!in.rest().empty()) {
        const u8 type = in.read8();
        const Bytes value = in.take(is_extended ? in.read16() : in.read8());
        read_capabilities(Cursor(type == capabilities ? value : Bytes()), open);
    }
    return open;
}

}  // namespace

bool BmpSession::read(Bytes& octets, Millis now) {
    constexpr u8 version = 3;
    constexpr std::size_t header = 6;
    while (octets.size() >= header && !is_superseded()) {
        const std::size_t length = load32(&octets[1]);
        if (octets[0] != version || length < header || length > longest_message) {
            ++counters_.malformed;
            return false;
        }
        if (length > octets.size()) {
            break;
        }
        const u8 type = octets[header - 1];
        ++counters_.messages;
        counters_.malformed +=
            take(type, Cursor(octets.subspan(header, length - header)), now) ? 0 : 1;
        octets = octets.subspan(length);
        if (type == termination) {
            return false;
        }
    }
    return true;
}

std::optional<BmpSession::PeerHeader> BmpSession::read_peer(Cursor& in) {
    enum Flag : u8 { is_out = 0x10, has_narrow_as = 0x20, is_post_policy = 0x40, is_v6 = 0x80 };
    constexpr u8 is_filtered = 0x80;  // of a Loc-RIB
    constexpr u8 global_type = 0;
    constexpr u8 local_type = 3;
    const u8 type = in.read8();
    const u8 flags = in.read8();
    const u64 distinguisher = in.read64();
    const net::Address address{.high = in.read64(), .low = in.read64()};
    PeerHeader header{
        .key = {.distinguisher = type == global_type ? 0 : distinguisher, .feed = Feed::local},
        .as_number = in.read32()};
    const u32 identifier = in.read32();
    in.take(8);  // the time
    if (type == local_type) {
        header.is_filtered = (flags & is_filtered) != 0;
    } else {
        const Feed before_policy = (flags & is_out) != 0 ? Feed::out_pre_policy : Feed::pre_policy;
        const Feed after_policy = (flags & is_out) != 0 ? Feed::out_post_policy : Feed::post_policy;
        header.key.address = (flags & is_v6) != 0 ? address : net::Address::v4(address.v4_value());
        header.key.identifier = PeerKey::needs_identifier(header.key.address) ? identifier : 0;
        header.key.feed = (flags & is_post_policy) != 0 ? after_policy : before_policy;
        header.has_wide_as = (flags & has_narrow_as) == 0;
    }
    return in.ok() && type <= local_type ? std::optional(header) : std::nullopt;
}

Peer* BmpSession::bring_up(const PeerHeader& header, Millis now) {
    Peer* peer = router_.peer(header.key, header.as_number, connection_);
    if (peer != nullptr && peer->connection != connection_) {
        router_.disconnect(std::min(peer->connection, connection_), now);
        peer = is_superseded() ? nullptr : router_.peer(header.key, header.as_number, connection_);
    }
    if (peer != nullptr) {
        peer->is_filtered = header.is_filtered;
    }
    return peer;
}

/// Messages and peers of other types are ignored, as the RFC asks.
bool BmpSession::take(u8 type, Cursor in, Millis now) {
    if (type == initiation) {
        return take_initiation(in);
    }
    const std::optional<PeerHeader> header =
        type == route_monitoring || type == peer_down || type == peer_up ? read_peer(in)
                                                                         : std::nullopt;
    if (!header) {
        return in.ok();
    }
    if (type == peer_up) {
        return take_peer_up(*header, in, now);
    }
    if (type == peer_down) {
        router_.peer_down(header->key, now, connection_);
        add_paths_.erase(header->key.neighbour());
    } else if (Peer* const peer = bring_up(*header, now)) {
        const auto known = add_paths_.find(header->key.neighbour());
        const AddPath families = known == add_paths_.end() ? AddPath() : known->second;
        updates_.apply(in.rest(),
                       {.has_wide_as = header->has_wide_as,
                        .add_path_families =
                            header->key.feed >= Feed::out_post_policy ? families.out : families.in},
                       router_, *peer);
    }
    return true;
}

bool BmpSession::take_initiation(Cursor in) {
    constexpr u16 system_name = 2;
    constexpr std::size_t longest_name = 255;
    while (!in.rest().empty()) {
        const u16 type = in.read16();
        if (const Bytes value = in.take(in.read16()); type == system_name) {
            router_.name = as_text(value).substr(0, longest_name);
        }
    }
    return in.ok();
}

/// A Loc-RIB may come up once for each family.
bool BmpSession::take_peer_up(const PeerHeader& header, Cursor in, Millis now) {
    constexpr std::size_t addresses_and_ports = 20;
    constexpr std::size_t most_identifiers = 8;
    in.take(addresses_and_ports);
    const Open sent = read_open(in);
    const Open received = read_open(in);
    Peer* const peer = bring_up(header, now);
    if (peer == nullptr) {
        return in.ok();
    }
    peer->negotiated |= sent.families & received.families;
    AddPath& families = add_paths_[header.key.neighbour()];
    if (header.key.feed == Feed::local) {
        families.in |= sent.receives_paths | sent.sends_paths;
    } else {
        families = {.in = static_cast<Families>(sent.receives_paths & received.sends_paths),
                    .out = static_cast<Families>(sent.sends_paths & received.receives_paths)};
    }
    if (header.key.distinguisher == 0 && sent.identifier != 0 &&
        router_.identifiers.size() < most_identifiers) {
        router_.identifiers.insert(net::Address::v4(sent.identifier));
    }
    return in.ok();
}

}  // namespace weir::routes
