#include "net/frame.hpp"

#include "core/endian.hpp"

namespace weir::net {
namespace {

/// Returns the Ethernet type of what follows the link header, or 0, and moves `frame` there.
u16 strip_link(Link link, Bytes& frame) {
    const auto typed = [&](std::size_t type_at, std::size_t size) -> u16 {
        if (frame.size() < size) {
            return 0;
        }
        u16 type = load16(&frame[type_at]);
        frame = frame.subspan(size);
        for (; is_vlan_tag(type) && frame.size() >= 4; frame = frame.subspan(4)) {
            type = load16(&frame[2]);
        }
        return type;
    };
    const auto by_ip_version = [&](std::size_t size) -> u16 {
        if (frame.size() <= size) {
            return 0;
        }
        frame = frame.subspan(size);
        return frame[0] >> 4 == 6 ? ether_type_ipv6 : ether_type_ipv4;
    };
    switch (link) {
    case Link::ethernet:
        return typed(12, ethernet_header_size);
    case Link::linux_cooked:
        return typed(14, 16);
    case Link::linux_cooked2:
        return typed(0, 20);
    case Link::raw_ip:
        return by_ip_version(0);
    case Link::loopback:
        return by_ip_version(4);
    }
    return 0;
}

Verdict parse_udp_header(Bytes segment, UdpDatagram& datagram) {
    if (segment.size() < udp_header_size) {
        return Verdict::malformed;
    }
    const u16 length = load16(&segment[4]);
    if (length < udp_header_size || length > segment.size()) {
        return Verdict::malformed;
    }
    datagram.source.port = load16(segment.data());
    datagram.destination.port = load16(&segment[2]);
    datagram.payload = segment.subspan(udp_header_size, length - udp_header_size);
    return Verdict::udp;
}

Verdict parse_ipv4(Bytes packet, UdpDatagram& datagram) {
    if (packet.size() < ipv4_header_size) {
        return Verdict::truncated;
    }
    if (packet[9] != protocol_udp) {
        return Verdict::other;
    }
    const std::size_t header_size = (packet[0] & std::size_t{0x0F}) * 4;
    const std::size_t size = load16(&packet[2]);
    if (packet[0] >> 4 != 4 || header_size < ipv4_header_size || size < header_size) {
        return Verdict::malformed;
    }
    if (size > packet.size()) {
        return Verdict::truncated;
    }
    datagram.ip_header = packet.data();
    datagram.source.address = Address::load_v4(&packet[12]);
    datagram.destination.address = Address::load_v4(&packet[16]);
    const Bytes segment = packet.subspan(header_size, size - header_size);
    constexpr u16 more_fragments = 0x2000;
    if (const u16 place = load16(&packet[6]) & 0x3FFF; place != 0) [[unlikely]] {
        datagram.fragment = {.id = load16(&packet[4]),
                             .offset = static_cast<u16>(place << 3),
                             .protocol = protocol_udp,
                             .more = (place & more_fragments) != 0};
        datagram.payload = segment;
        return Verdict::fragment;
    }
    return parse_udp_header(segment, datagram);
}

Verdict parse_ipv6(Bytes packet, UdpDatagram& datagram) {
    if (packet.size() < ipv6_header_size) {
        return Verdict::truncated;
    }
    datagram.ip_header = packet.data();
    datagram.source.address = Address::load_v6(&packet[8]);
    datagram.destination.address = Address::load_v6(&packet[24]);
    // A mapped address has no place on the wire, and would pass for the IPv4 host.
    if (packet[0] >> 4 != 6 || datagram.source.address.is_v4() ||
        datagram.destination.address.is_v4()) {
        return Verdict::malformed;
    }
    const std::size_t size = load16(&packet[4]);
    Bytes rest = packet.subspan(ipv6_header_size);
    const bool whole = size <= rest.size();
    rest = whole ? rest.first(size) : rest;

    for (u8 next = packet[6]; next != protocol_udp;) {
        if (!is_ipv6_extension(next)) {
            return Verdict::other;
        }
        const std::size_t header_size =
            next == ipv6_fragment || rest.size() < 8 ? 8 : (rest[1] + std::size_t{1}) * 8;
        if (header_size > rest.size()) {
            return whole ? Verdict::malformed : Verdict::truncated;
        }
        constexpr u16 offset_or_more_fragments = 0xFFF9;
        if (next == ipv6_fragment && (load16(&rest[2]) & offset_or_more_fragments) != 0) {
            datagram.fragment = {.id = load32(&rest[4]),
                                 .offset = static_cast<u16>(load16(&rest[2]) & 0xFFF8),
                                 .protocol = rest[0],
                                 .more = (rest[3] & 1) != 0};
            datagram.payload = rest.subspan(header_size);
            const bool is_udp = rest[0] == protocol_udp || is_ipv6_extension(rest[0]);
            return !is_udp ? Verdict::other : whole ? Verdict::fragment : Verdict::truncated;
        }
        next = rest[0];
        rest = rest.subspan(header_size);
    }
    return whole ? parse_udp_header(rest, datagram) : Verdict::truncated;
}

Bytes segment_of(const UdpDatagram& datagram) {
    return {datagram.payload.data() - udp_header_size, datagram.payload.size() + udp_header_size};
}

u64 pseudo_header_sum(const UdpDatagram& datagram) {
    const Bytes addresses = datagram.source.address.is_v4() ? Bytes(datagram.ip_header + 12, 8)
                                                            : Bytes(datagram.ip_header + 8, 32);
    return partial_sum(addresses) + (u64{protocol_udp} << 8) +
           load_raw<u16>(&segment_of(datagram)[4]);
}

}  // namespace

Verdict parse_any_udp(Link link, Bytes frame, UdpDatagram& datagram) {
    switch (strip_link(link, frame)) {
    case ether_type_ipv4:
        return parse_ipv4(frame, datagram);
    case ether_type_ipv6:
        return parse_ipv6(frame, datagram);
    default:
        return Verdict::other;
    }
}

u16 udp_sum(const UdpDatagram& datagram) {
    return fold_sum(pseudo_header_sum(datagram) + partial_sum(segment_of(datagram)));
}

bool udp_checksum_is_deferred(const UdpDatagram& datagram) {
    return load_raw<u16>(&segment_of(datagram)[6]) == fold_sum(pseudo_header_sum(datagram));
}

}  // namespace weir::net
