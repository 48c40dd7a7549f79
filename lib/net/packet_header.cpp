#include "net/packet_header.hpp"

#include <algorithm>

#include "core/cursor.hpp"
#include "net/checksum.hpp"
#include "net/wire.hpp"

namespace weir::net {
namespace {

constexpr u16 first_ether_type = 0x0600;
constexpr u16 ether_type_mpls = 0x8847;
constexpr u16 ether_type_mpls_multicast = 0x8848;
constexpr u16 ether_type_pppoe = 0x8864;

u16 type_by_version(const Cursor& cursor) {
    const unsigned version = cursor.rest().empty() ? 0 : cursor.rest()[0] >> 4;
    return version == 4 ? ether_type_ipv4 : version == 6 ? ether_type_ipv6 : 0;
}

/// Nothing names what MPLS carries, and an Ethernet pseudowire's first octet may look like IP's.
bool passes_for_ip(u16 type, Bytes octets) {
    if (type == ether_type_ipv6) {
        const u8 source = octets.size() > 8 ? octets[8] : 0;
        return source == 0 || source >> 5 == 1 || source == 0x5F ||
               source >= 0xFC;  // IANA's ranges
    }
    const std::size_t size = type == ether_type_ipv4 ? (octets[0] & std::size_t{0x0F}) * 4 : 0;
    return size >= ipv4_header_size && size <= octets.size() &&
           (load16(&octets[10]) == 0 || fold_sum(partial_sum(octets.first(size))) == 0xFFFF);
}

// Each layer returns the Ethernet type of the next, or 0.

u16 parse_ethernet(Cursor& cursor, PacketHeader& header) {
    const Bytes addresses = cursor.take(12);
    u16 type = cursor.read16();
    if (!cursor.ok()) {
        return 0;
    }
    while (is_vlan_tag(type) && cursor.rest().size() >= 4) {
        if (const u16 tag = cursor.read16(); header.vlan_count < header.vlan_tags.size()) {
            header.vlan_tags[header.vlan_count++] = tag;
        }
        type = cursor.read16();
    }
    if (type < first_ether_type) {  // a length, so only a SNAP header can give the type
        const bool is_snap =
            cursor.rest().size() >= 8 && load_uint<6>(cursor.rest().data()) == 0xAAAA03000000;
        type = is_snap ? static_cast<u16>(cursor.read64()) : 0;
    }
    PacketHeader::Ethernet& ethernet = header.ethernet.emplace(PacketHeader::Ethernet{});
    std::ranges::copy(addresses.first(6), ethernet.destination.octets.begin());
    std::ranges::copy(addresses.last(6), ethernet.source.octets.begin());
    ethernet.type = type;
    if (type != ether_type_pppoe) {
        return type;
    }
    cursor.take(6);
    const u16 protocol = cursor.read16();
    return protocol == 0x21 ? ether_type_ipv4 : protocol == 0x57 ? ether_type_ipv6 : 0;
}

/// An Ethernet frame with IP in it, behind an optional control word (RFC 4448). The link fields
/// stay those of the outer frame.
u16 parse_pseudowire(Cursor& cursor) {
    const bool may_have_control_word = cursor.rest().size() > 4 && cursor.rest()[0] >> 4 == 0;
    for (const std::size_t skipped : {may_have_control_word ? 4 : 0, 0}) {
        Cursor inner(cursor.rest().subspan(skipped));
        PacketHeader ignored;
        const u16 type = parse_ethernet(inner, ignored);
        if (type != 0 && type == type_by_version(inner) && passes_for_ip(type, inner.rest())) {
            cursor = inner;
            return type;
        }
    }
    return 0;
}

/// Leaves the cursor behind the labels if it finds no IP.
u16 parse_mpls(Cursor& cursor, PacketHeader& header) {
    constexpr u32 bottom_of_stack = 0x100;
    for (u32 entry = 0; (entry & bottom_of_stack) == 0;) {
        entry = cursor.read32();
        if (!cursor.ok()) {
            return 0;
        }
        if (header.mpls_count < header.mpls_entries.size()) {
            header.mpls_entries[header.mpls_count++] = entry;
        }
    }
    const u16 type = type_by_version(cursor);
    if (type == ether_type_ipv4 && passes_for_ip(type, cursor.rest())) {
        return type;
    }
    // IPv6 has no checksum, so a whole frame is the better evidence.
    const u16 inner = parse_pseudowire(cursor);
    return inner != 0 || !passes_for_ip(type, cursor.rest()) ? inner : type;
}

// Each of these returns whether a transport header follows.

bool parse_ipv4(Cursor& cursor, PacketHeader& header) {
    const Bytes ip = cursor.take(ipv4_header_size);
    if (ip.empty() || ip[0] >> 4 != 4 || (ip[0] & 0x0F) < 5) {
        return false;
    }
    header.ip = {.source = Address::load_v4(&ip[12]),
                 .destination = Address::load_v4(&ip[16]),
                 .length = load16(&ip[2]),
                 .is_v4 = true,
                 .class_of_service = ip[1],
                 .hop_limit = ip[8],
                 .protocol = ip[9]};
    cursor.take(((ip[0] & 0x0FU) * 4) - ipv4_header_size);
    return (load16(&ip[6]) & 0x1FFF) == 0;
}

bool parse_ipv6(Cursor& cursor, PacketHeader& header) {
    const Bytes ip = cursor.take(ipv6_header_size);
    if (ip.empty() || ip[0] >> 4 != 6) {
        return false;
    }
    header.ip = {.source = Address::load_v6(&ip[8]),
                 .destination = Address::load_v6(&ip[24]),
                 .length = u32{ipv6_header_size} + load16(&ip[4]),
                 .is_v4 = false,
                 .class_of_service = static_cast<u8>(load16(ip.data()) >> 4),
                 .hop_limit = ip[7]};
    u8 next = ip[6];
    bool first_fragment = true;
    while (is_ipv6_extension(next) && first_fragment) {
        const Bytes extension = cursor.take(8);
        if (extension.empty()) {
            return false;
        }
        if (next == ipv6_fragment) {
            first_fragment = load16(&extension[2]) >> 3 == 0;
        } else {
            cursor.take(extension[1] * std::size_t{8});
        }
        next = extension[0];
    }
    header.ip->protocol = next;
    return first_fragment;
}

/// Whether the header has the checksum or addresses of IP, and its length suits the frame's.
bool is_bare_ip(Bytes octets, u32 frame_length) {
    constexpr u32 most_framing = 64;
    const u16 type = type_by_version(Cursor(octets));
    if (octets.size() < ipv4_header_size || !passes_for_ip(type, octets)) {
        return false;
    }
    const u32 length =
        type == ether_type_ipv4 ? load16(&octets[2]) : u32{ipv6_header_size} + load16(&octets[4]);
    return frame_length == 0 ||
           (length <= frame_length + 4 && frame_length <= length + most_framing);
}

/// Protocols that never carry IP: ARP, flow control, LACP, PPPoE discovery, EAPOL, LLDP, MACsec,
/// PTP, CFM.
bool is_link_protocol(u16 type) {
    constexpr std::array<u16, 9> types{0x0806, 0x8808, 0x8809, 0x8863, 0x888E,
                                       0x88CC, 0x88E5, 0x88F7, 0x8902};
    return std::ranges::count(types, type) != 0;
}

}  // namespace

void PacketHeader::parse_transport(u8 protocol, Bytes segment) {
    constexpr u8 icmp = 1;
    constexpr u8 tcp = 6;
    constexpr u8 icmp_v6 = 58;
    constexpr std::array<u8, 5> with_ports{tcp, protocol_udp, 33, 132,
                                           136};  // DCCP, SCTP, UDP-Lite
    if (segment.size() >= 4 && std::ranges::count(with_ports, protocol) != 0) {
        ports = {.source = load16(segment.data()), .destination = load16(&segment[2])};
    }
    if (segment.size() >= 14 && protocol == tcp) {
        tcp_flags = load16(&segment[12]) & 0x0FFF;
    }
    if (segment.size() >= 2 && (protocol == icmp || protocol == icmp_v6)) {
        icmp_type_and_code = load16(segment.data());
    }
}

PacketHeader PacketHeader::parse_as(Start start, Bytes octets, u32 frame_length) {
    using enum PacketHeader::Start;
    PacketHeader header;
    Cursor cursor(octets);
    u16 type = start == ethernet ? parse_ethernet(cursor, header)
               : start == mpls   ? ether_type_mpls
                                 : type_by_version(cursor);
    if (type == ether_type_mpls || type == ether_type_mpls_multicast) {
        type = parse_mpls(cursor, header);
        const auto before = static_cast<u32>(octets.size() - cursor.rest().size());
        header.labelled_length = cursor.ok() && frame_length > before ? frame_length - before : 0;
    }
    const auto link_size = static_cast<u32>(octets.size() - cursor.rest().size());
    if ((type == ether_type_ipv4 && parse_ipv4(cursor, header)) ||
        (type == ether_type_ipv6 && parse_ipv6(cursor, header))) {
        header.parse_transport(*header.ip->protocol, cursor.rest());
    }
    // A packet that a card has yet to segment may not state its length.
    if (header.ip && frame_length > link_size &&
        (header.ip->is_v4 ? header.ip->length == 0
                          : header.ip->length == ipv6_header_size && header.ports)) {
        header.ip->length = frame_length - link_size;
    }
    return header;
}

PacketHeader PacketHeader::parse(Start start, Bytes octets, u32 frame_length) {
    const PacketHeader header = parse_as(start, octets, frame_length);
    const bool is_as_labelled =
        start == Start::ethernet
            ? header.ip || header.mpls_count != 0 ||
                  (header.ethernet && is_link_protocol(header.ethernet->type))
            : header.ip && (start == Start::mpls || is_bare_ip(octets, frame_length));
    if (is_as_labelled) [[likely]] {
        return header;
    }
    if (start != Start::ip && is_bare_ip(octets, frame_length)) {
        return parse_as(Start::ip, octets, frame_length);
    }
    for (const Start other : {Start::ethernet, Start::mpls}) {
        // Any four octets read as a label, so those are tried only in what was called IP and is
        // not.
        if (other != start && (other == Start::ethernet || (start == Start::ip && !header.ip))) {
            if (const PacketHeader found = parse_as(other, octets, frame_length); found.ip) {
                return found;
            }
        }
    }
    Cursor payload(octets);
    return start == Start::ip && !header.ip && parse_pseudowire(payload) != 0
               ? parse_as(Start::ip, payload.rest(), 0)
               : header;
}

}  // namespace weir::net
