// Sizes and code points of Ethernet, IP and UDP.
#pragma once

#include "core/types.hpp"
#include "net/address.hpp"

namespace weir::net {

inline constexpr u16 ethernet_header_size = 14;
inline constexpr u16 vlan_tag_size = 4;
inline constexpr u16 ipv4_header_size = 20;
inline constexpr u16 ipv6_header_size = 40;
inline constexpr u16 udp_header_size = 8;

inline constexpr u16 ether_type_ipv4 = 0x0800;
inline constexpr u16 ether_type_arp = 0x0806;
inline constexpr u16 ether_type_vlan = 0x8100;
inline constexpr u16 ether_type_ipv6 = 0x86DD;
inline constexpr u8 protocol_icmp = 1;
inline constexpr u8 protocol_udp = 17;
inline constexpr u8 protocol_icmpv6 = 58;

inline constexpr u16 dont_fragment = 0x4000;
inline constexpr u8 ipv6_fragment = 44;

constexpr bool is_vlan_tag(u16 ether_type) {
    return ether_type == ether_type_vlan || ether_type == 0x88A8 || ether_type == 0x9100;
}

/// Hop-by-hop options, routing, fragment and destination options.
constexpr bool is_ipv6_extension(u8 next_header) {
    return next_header == 0 || next_header == 43 || next_header == ipv6_fragment ||
           next_header == 60;
}

/// What IP and UDP take of the MTU on the way to `destination`.
constexpr u16 udp_overhead(const Address& destination) {
    return (destination.is_v4() ? ipv4_header_size : ipv6_header_size) + udp_header_size;
}

/// What the 16 bits of an IP length leave for a UDP payload. IPv6 does not count its own header.
constexpr u16 largest_udp_payload(const Address& destination) {
    return 0xFFFF - (destination.is_v4() ? udp_overhead(destination) : udp_header_size);
}

}  // namespace weir::net
