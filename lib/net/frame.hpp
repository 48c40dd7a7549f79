// Finds the IP packet in a frame, and the UDP datagram in the packet.
#pragma once

#include "core/types.hpp"
#include "net/address.hpp"
#include "net/checksum.hpp"
#include "net/wire.hpp"

namespace weir::net {

enum class Link : u8 { ethernet, raw_ip, linux_cooked, linux_cooked2, loopback };

enum class Verdict : u8 {
    udp,        // a whole datagram
    other,      // not UDP over IP
    fragment,   // part of a datagram
    truncated,  // shorter than its own headers say
    malformed,  // with impossible header fields
};

struct Fragment {
    u32 id = 0;
    u16 offset = 0;
    u8 protocol = 0;
    bool more = false;
};

struct UdpDatagram {
    Endpoint source;
    Endpoint destination;
    const u8* ip_header = nullptr;
    Bytes payload;
    Fragment fragment;
};

/// Skips VLAN tags, IPv4 options and IPv6 extension headers. A fragment has no ports, and its
/// payload is its piece of the datagram.
Verdict parse_any_udp(Link link, Bytes frame, UdpDatagram& datagram);

/// The same, but quicker for most frames: a whole IPv4 datagram without options, behind at most
/// one VLAN tag.
[[gnu::always_inline]] inline Verdict parse_udp(Link link, Bytes frame, UdpDatagram& datagram) {
    constexpr std::size_t headers = ipv4_header_size + udp_header_size;
    if (link == Link::ethernet && frame.size() >= ethernet_header_size + vlan_tag_size + headers)
        [[likely]] {
        const Bytes packet = frame.subspan(
            ethernet_header_size + (load16(&frame[12]) == ether_type_vlan ? vlan_tag_size : 0));
        const u8* const ip = packet.data();
        const std::size_t size = load16(ip + 2);
        if (load16(ip - 2) == ether_type_ipv4 && ip[0] == 0x45 && ip[9] == protocol_udp &&
            (load16(ip + 6) & 0x3FFF) == 0 && size >= headers && size <= packet.size() &&
            load16(ip + 24) == size - ipv4_header_size) [[likely]] {
            datagram.source = {.address = Address::load_v4(ip + 12), .port = load16(ip + 20)};
            datagram.destination = {.address = Address::load_v4(ip + 16), .port = load16(ip + 22)};
            datagram.ip_header = ip;
            datagram.payload = packet.subspan(headers, size - headers);
            return Verdict::udp;
        }
    }
    return parse_any_udp(link, frame, datagram);
}

inline bool ip_checksum_is_valid(const UdpDatagram& datagram) {
    if (!datagram.source.address.is_v4()) {
        return true;
    }
    const u8* const header = datagram.ip_header;
    const std::size_t size = (header[0] & std::size_t{0x0F}) * 4;
    u64 sum = 0;
    for (std::size_t at = 0; at < ipv4_header_size; at += 4) {
        sum += load_raw<u32>(header + at);
    }
    if (size > ipv4_header_size) [[unlikely]] {
        sum += partial_sum({header + ipv4_header_size, header + size});
    }
    return fold_sum(sum) == 0xFFFF;
}

/// Of the pseudo-header, the header and the payload.
u16 udp_sum(const UdpDatagram& datagram);

/// A zero checksum means "none" over IPv4, and is invalid over IPv6.
inline bool udp_checksum_is_valid(const UdpDatagram& datagram) {
    return load_raw<u16>(datagram.payload.data() - 2) == 0 ? datagram.source.address.is_v4()
                                                           : udp_sum(datagram) == 0xFFFF;
}

/// Whether the checksum is the pseudo-header's alone, as a kernel leaves it for a card to finish.
/// Frames on virtual links, which never meet a card, arrive so.
bool udp_checksum_is_deferred(const UdpDatagram& datagram);

}  // namespace weir::net
