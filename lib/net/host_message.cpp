#include "net/host_message.hpp"

#include "net/checksum.hpp"

namespace weir::net {
namespace {

using Kind = HostMessage::Kind;

namespace arp {
constexpr std::size_t size = 28;
/// Ethernet and IPv4, with the sizes of their addresses.
constexpr std::array<u8, 6> preamble{0, 1, 0x08, 0x00, 6, 4};
constexpr u16 request = 1;
constexpr u16 reply = 2;
}  // namespace arp

namespace icmp {
constexpr std::size_t header_size = 8;
constexpr u8 echo_reply = 0;
constexpr u8 unreachable = 3;
constexpr u8 echo_request = 8;
constexpr u8 code_fragmentation_needed = 4;
}  // namespace icmp

namespace icmpv6 {
constexpr u8 unreachable = 1;
constexpr u8 too_big = 2;
constexpr u8 echo_request = 128;
constexpr u8 echo_reply = 129;
constexpr u8 listener_query = 130;
constexpr u8 old_listener_report = 131;
constexpr u8 solicitation = 135;
constexpr u8 advertisement = 136;
constexpr u8 listener_report = 143;

constexpr u8 option_source_mac = 1;
constexpr u8 option_target_mac = 2;
constexpr u8 flag_solicited = 0x40;
constexpr u8 flag_override = 0x20;
constexpr std::size_t size_with_address = 24;
}  // namespace icmpv6

constexpr u8 hop_by_hop = 0;
constexpr u8 usual_hop_limit = 64;
constexpr u8 unrouted_hop_limit = 255;  // proves that a packet comes from this link

/// A frame taken apart, as far as that needs no checks beyond its bounds.
struct Layers {
    EthernetHeader link;
    u16 ether_type = 0;
    Bytes packet;
    Bytes icmp;  // empty, or at least a header
};

Bytes icmp_in_ipv4(Bytes packet) {
    if (packet.size() < ipv4_header_size || packet[0] >> 4 != 4 || packet[9] != protocol_icmp) {
        return {};
    }
    const std::size_t header_size = (packet[0] & std::size_t{0x0F}) * 4;
    const std::size_t size = load16(&packet[2]);
    const bool is_fragment = (load16(&packet[6]) & 0x3FFF) != 0;
    if (is_fragment || header_size < ipv4_header_size || size < header_size ||
        size > packet.size()) {
        return {};
    }
    return packet.subspan(header_size, size - header_size);
}

Bytes icmp_in_ipv6(Bytes packet) {
    if (packet.size() < ipv6_header_size || packet[0] >> 4 != 6 ||
        load16(&packet[4]) > packet.size() - ipv6_header_size) {
        return {};
    }
    Bytes rest = packet.subspan(ipv6_header_size, load16(&packet[4]));
    u8 next = packet[6];
    if (next == hop_by_hop && rest.size() >= 8) {
        next = rest[0];
        rest = rest.subspan(std::min((rest[1] + std::size_t{1}) * 8, rest.size()));
    }
    return next == protocol_icmpv6 ? rest : Bytes{};
}

Layers take_apart(Bytes frame) {
    if (frame.size() < ethernet_header_size + vlan_tag_size) {
        return {};
    }
    Layers layers{.link = {.from = load_mac(&frame[6]), .to = load_mac(frame.data())},
                  .ether_type = load16(&frame[12]),
                  .packet = frame.subspan(ethernet_header_size)};
    if (layers.ether_type == ether_type_vlan) {
        layers.link.vlan = load16(&frame[14]) & 0x0FFF;
        layers.ether_type = load16(&frame[16]);
        layers.packet = layers.packet.subspan(vlan_tag_size);
    }
    const Bytes body = layers.ether_type == ether_type_ipv4   ? icmp_in_ipv4(layers.packet)
                       : layers.ether_type == ether_type_ipv6 ? icmp_in_ipv6(layers.packet)
                                                              : Bytes{};
    layers.icmp = body.size() < icmp::header_size ? Bytes{} : body;
    return layers;
}

/// 0xFFFF if the message's checksum is right.
u16 icmpv6_sum(const u8* ip_header, Bytes message) {
    return fold_sum(partial_sum({ip_header + 8, 32}) + (u64{protocol_icmpv6} << 8) +
                    __builtin_bswap16(static_cast<u16>(message.size())) + partial_sum(message));
}

bool read_arp(Bytes packet, HostMessage& message) {
    if (packet.size() < arp::size || !std::ranges::equal(packet.first(6), arp::preamble)) {
        return false;
    }
    const u16 operation = load16(&packet[6]);
    message.mac = load_mac(&packet[8]);
    message.source = Address::load_v4(&packet[14]);
    message.destination = Address::load_v4(&packet[24]);
    message.kind = operation == arp::request ? Kind::solicitation : Kind::advertisement;
    message.target = operation == arp::request ? message.destination : message.source;
    message.is_solicited = operation == arp::reply && !message.link.to.is_group();
    message.overrides = true;
    return operation == arp::request || operation == arp::reply;
}

bool read_icmp(const Layers& layers, HostMessage& message) {
    const Bytes body = layers.icmp;
    if (fold_sum(partial_sum({layers.packet.data(), body.data()})) != 0xFFFF ||
        fold_sum(partial_sum(body)) != 0xFFFF) {
        return false;
    }
    message.source = Address::load_v4(&layers.packet[12]);
    message.destination = Address::load_v4(&layers.packet[16]);
    if (body[0] == icmp::echo_request) {
        message.kind = Kind::echo_request;
        message.echo = body.subspan(4);
        return true;
    }
    if (body[0] != icmp::unreachable || body.size() < icmp::header_size + ipv4_header_size ||
        body[icmp::header_size + 9] != protocol_udp) {
        return false;
    }
    message.kind = body[1] == icmp::code_fragmentation_needed ? Kind::too_big : Kind::unreachable;
    message.mtu = load16(&body[6]);
    message.target = Address::load_v4(&body[icmp::header_size + 16]);
    return true;
}

/// By the rules of RFC 4861, section 7.1.
bool read_discovery(const Layers& layers, HostMessage& message) {
    const Bytes body = layers.icmp;
    if (layers.packet[7] != unrouted_hop_limit || body[1] != 0 ||
        body.size() < icmpv6::size_with_address) {
        return false;
    }
    const bool asks = body[0] == icmpv6::solicitation;
    message.kind = asks ? Kind::solicitation : Kind::advertisement;
    message.target = Address::load_v6(&body[8]);
    message.is_solicited = !asks && (body[4] & icmpv6::flag_solicited) != 0;
    message.overrides = asks || (body[4] & icmpv6::flag_override) != 0;
    for (Bytes options = body.subspan(icmpv6::size_with_address); !options.empty();) {
        const std::size_t size = options.size() < 8 ? 0 : options[1] * std::size_t{8};
        if (size == 0 || size > options.size()) {
            return false;
        }
        if (options[0] == (asks ? icmpv6::option_source_mac : icmpv6::option_target_mac)) {
            message.mac = load_mac(&options[2]);
        }
        options = options.subspan(size);
    }
    if (asks && message.source.is_unspecified() &&
        (message.mac || message.destination != solicited_node_group(message.target))) {
        return false;
    }
    return !message.target.is_v4() && !message.target.is_multicast() &&
           !(message.is_solicited && message.destination.is_multicast());
}

bool read_icmpv6(const Layers& layers, HostMessage& message) {
    const Bytes body = layers.icmp;
    message.source = Address::load_v6(&layers.packet[8]);
    message.destination = Address::load_v6(&layers.packet[24]);
    if (message.source.is_v4() || message.destination.is_v4() ||
        icmpv6_sum(layers.packet.data(), body) != 0xFFFF) {
        return false;
    }
    switch (body[0]) {
    case icmpv6::solicitation:
    case icmpv6::advertisement:
        return read_discovery(layers, message);
    case icmpv6::echo_request:
        message.kind = Kind::echo_request;
        message.echo = body.subspan(4);
        return true;
    case icmpv6::listener_query:
        message.kind = body.size() == icmpv6::size_with_address ? Kind::old_listener_query
                                                                : Kind::listener_query;
        return body.size() >= icmpv6::size_with_address;
    case icmpv6::unreachable:
    case icmpv6::too_big:
        if (body.size() < icmp::header_size + ipv6_header_size ||
            body[icmp::header_size + 6] != protocol_udp) {
            return false;
        }
        message.kind = body[0] == icmpv6::too_big ? Kind::too_big : Kind::unreachable;
        message.mtu = load32(&body[4]);
        message.target = Address::load_v6(&body[icmp::header_size + 24]);
        return true;
    default:
        return false;
    }
}

/// All zero after its header, and padded to Ethernet's least size.
std::vector<u8> blank_frame(const EthernetHeader& link, u16 ether_type, std::size_t packet_size) {
    constexpr std::size_t least_packet = 46;
    std::vector<u8> frame(link.size() + std::max(packet_size, least_packet));
    link.store(frame.data(), ether_type);
    return frame;
}

std::vector<u8> arp_frame(const Ends& ends, u16 operation) {
    std::vector<u8> frame = blank_frame(ends.link, ether_type_arp, arp::size);
    u8* const packet = &frame[ends.link.size()];
    std::ranges::copy(arp::preamble, packet);
    store16(packet + 6, operation);
    store_mac(packet + 8, ends.link.from);
    ends.from.store(packet + 14);
    store_mac(packet + 18, operation == arp::reply ? ends.link.to : Mac{});
    ends.to.store(packet + 24);
    return frame;
}

/// `body` is what follows the checksum.
std::vector<u8> icmp_frame(const Ends& ends, u8 type, Bytes body) {
    const std::size_t size = ipv4_header_size + 4 + body.size();
    std::vector<u8> frame = blank_frame(ends.link, ether_type_ipv4, size);
    u8* const ip = &frame[ends.link.size()];
    u8* const message = ip + ipv4_header_size;
    ip[0] = 0x45;
    store16(ip + 2, static_cast<u16>(size));
    store16(ip + 6, dont_fragment);
    ip[8] = usual_hop_limit;
    ip[9] = protocol_icmp;
    ends.from.store(ip + 12);
    ends.to.store(ip + 16);
    store_raw(ip + 10, static_cast<u16>(~fold_sum(partial_sum({ip, message}))));
    message[0] = type;
    std::ranges::copy(body, message + 4);
    store_raw(message + 2, static_cast<u16>(~fold_sum(partial_sum({message, ip + size}))));
    return frame;
}

std::vector<u8> icmpv6_frame(const Ends& ends, u8 hop_limit, u8 type, Bytes body,
                             Bytes hop_by_hop_header = {}) {
    const std::size_t size = hop_by_hop_header.size() + 4 + body.size();
    std::vector<u8> frame = blank_frame(ends.link, ether_type_ipv6, ipv6_header_size + size);
    u8* const ip = &frame[ends.link.size()];
    ip[0] = 0x60;
    store16(ip + 4, static_cast<u16>(size));
    ip[6] = hop_by_hop_header.empty() ? protocol_icmpv6 : hop_by_hop;
    ip[7] = hop_limit;
    ends.from.store_v6(ip + 8);
    ends.to.store_v6(ip + 24);
    u8* const message = std::ranges::copy(hop_by_hop_header, ip + ipv6_header_size).out;
    message[0] = type;
    std::ranges::copy(body, message + 4);
    store_raw(message + 2, static_cast<u16>(~icmpv6_sum(ip, {message, 4 + body.size()})));
    return frame;
}

std::vector<u8> discovery_frame(const Ends& ends, u8 type, u8 flags, const Address& target) {
    std::array<u8, 28> body{flags};
    target.store_v6(&body[4]);
    body[20] = type == icmpv6::solicitation ? icmpv6::option_source_mac : icmpv6::option_target_mac;
    body[21] = 1;
    store_mac(&body[22], ends.link.from);
    return icmpv6_frame(ends, unrouted_hop_limit, type, body);
}

}  // namespace

HostTraffic classify_for_host(Bytes frame) {
    const Layers layers = take_apart(frame);
    if (layers.icmp.empty()) {
        return layers.ether_type == ether_type_arp ? HostTraffic::essential : HostTraffic::none;
    }
    const u8 type = layers.icmp[0];
    const bool is_essential = layers.ether_type == ether_type_ipv6 &&
                              (type == icmpv6::solicitation || type == icmpv6::advertisement ||
                               type == icmpv6::listener_query);
    return is_essential ? HostTraffic::essential : HostTraffic::optional;
}

std::optional<HostMessage> parse_host_message(Bytes frame) {
    const Layers layers = take_apart(frame);
    HostMessage message{.link = layers.link};
    const bool is_read = layers.ether_type == ether_type_arp    ? read_arp(layers.packet, message)
                         : layers.icmp.empty()                  ? false
                         : layers.ether_type == ether_type_ipv4 ? read_icmp(layers, message)
                                                                : read_icmpv6(layers, message);
    // No one host has a group's address, and an answer to it would go to all.
    if (!is_read || message.link.from.is_group() || message.source.is_multicast() ||
        (message.mac && (message.mac->is_group() || message.mac == Mac{}))) {
        return std::nullopt;
    }
    return message;
}

Address solicited_node_group(const Address& address) {
    return {.high = all_nodes.high, .low = 0x1'FF00'0000 | (address.low & 0xFF'FFFF)};
}

Mac multicast_mac(const Address& group) {
    Mac mac{{0x33, 0x33}};
    store32(&mac.octets[2], static_cast<u32>(group.low));
    return mac;
}

/// With the modified EUI-64 of RFC 4291.
Address link_local_address(const Mac& mac) {
    const auto& [a, b, c, d, e, f] = mac.octets;
    const std::array<u8, 8> identifier{static_cast<u8>(a ^ 2), b, c, 0xFF, 0xFE, d, e, f};
    return {.high = 0xFE80'0000'0000'0000, .low = load64(identifier.data())};
}

std::vector<u8> solicitation_frame(const Ends& ends, const Address& target) {
    return target.is_v4()
               ? arp_frame({.link = ends.link, .from = ends.from, .to = target}, arp::request)
               : discovery_frame(ends, icmpv6::solicitation, 0, target);
}

std::vector<u8> advertisement_frame(const Ends& ends, bool is_solicited) {
    const u8 flags = icmpv6::flag_override | (is_solicited ? icmpv6::flag_solicited : 0);
    return ends.from.is_v4() ? arp_frame(ends, arp::reply)
                             : discovery_frame(ends, icmpv6::advertisement, flags, ends.from);
}

std::vector<u8> echo_reply_frame(const Ends& ends, Bytes echo) {
    return ends.from.is_v4() ? icmp_frame(ends, icmp::echo_reply, echo)
                             : icmpv6_frame(ends, usual_hop_limit, icmpv6::echo_reply, echo);
}

std::vector<u8> listener_report_frame(const Mac& mac, u16 vlan, const Address& group,
                                      bool is_version_1) {
    constexpr std::array<u8, 8> router_alert{protocol_icmpv6, 0, 5, 2, 0, 0, 1, 0};
    constexpr Address all_listener_routers{.high = all_nodes.high, .low = 0x16};
    constexpr u8 exclude_no_source = 2;
    const Address to = is_version_1 ? group : all_listener_routers;
    const Ends ends{.link = {.from = mac, .to = multicast_mac(to), .vlan = vlan},
                    .from = link_local_address(mac),
                    .to = to};
    std::vector<u8> body{0, 0, 0, 0};
    if (!is_version_1) {
        body = {0, 0, 0, 1, exclude_no_source, 0, 0, 0};
    }
    append_uint(body, 8, group.high);
    append_uint(body, 8, group.low);
    return icmpv6_frame(ends, 1,
                        is_version_1 ? icmpv6::old_listener_report : icmpv6::listener_report, body,
                        router_alert);
}

}  // namespace weir::net
