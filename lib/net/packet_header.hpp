#pragma once

#include <array>
#include <optional>

#include "core/types.hpp"
#include "net/address.hpp"

namespace weir::net {

/// What the first octets of a sampled packet say. Each layer is there only if all of it was.
struct PacketHeader {
    enum class Start : u8 { ethernet, mpls, ip };

    struct Ethernet {
        Mac destination;
        Mac source;
        u16 type = 0;  // behind any VLAN tags; 0 if the frame has none
    };

    struct Ip {
        Address source;
        Address destination;
        u32 length = 0;  // of the whole packet, with its header
        bool is_v4 = true;
        u8 class_of_service = 0;
        u8 hop_limit = 0;
        std::optional<u8> protocol;  // unknown if the sample ends within extension headers
    };

    struct Ports {
        u16 source = 0;
        u16 destination = 0;
    };

    /// Reads as far as `octets` go. Agents mislabel what they sample, so if `start` leads nowhere,
    /// the others are tried. `frame_length` is that of the whole frame without its checksum, or 0.
    static PacketHeader parse(Start start, Bytes octets, u32 frame_length = 0);
    /// The same, with `start` taken at its word.
    static PacketHeader parse_as(Start start, Bytes octets, u32 frame_length = 0);
    /// Sets whichever of the ports, flags and ICMP codes the protocol has.
    void parse_transport(u8 protocol, Bytes segment);

    std::optional<Ethernet> ethernet;
    std::array<u16, 2> vlan_tags{};  // the outermost
    u8 vlan_count = 0;
    std::array<u32, 10> mpls_entries{};  // the topmost
    u8 mpls_count = 0;
    u32 labelled_length = 0;  // of what the labels carry, if the frame's length is known
    std::optional<Ip> ip;
    std::optional<Ports> ports;
    std::optional<u16> tcp_flags;
    std::optional<u16> icmp_type_and_code;
};

}  // namespace weir::net
