// Reads and writes what a host says besides its payload: ARP (RFC 826), ICMP (RFC 792, RFC 4443),
// neighbour discovery (RFC 4861) and multicast listener discovery (RFC 2710, RFC 3810).
#pragma once

#include <optional>
#include <vector>

#include "net/ethernet.hpp"

namespace weir::net {

struct HostMessage {
    enum class Kind : u8 {
        solicitation,   // an ARP request too
        advertisement,  // an ARP reply too
        echo_request,
        listener_query,
        old_listener_query,  // of MLD version 1
        unreachable,
        too_big,
    };

    Kind kind = Kind::solicitation;
    EthernetHeader link;
    Address source;  // unspecified while the sender checks that its address is free
    Address destination;

    /// Whose MAC address is asked or told. In an error, where the failed packet was going.
    Address target;
    /// That of a solicitation's `source`, or of an advertisement's `target`.
    std::optional<Mac> mac;
    bool is_solicited = false;
    bool overrides = false;

    Bytes echo;  // the identifier, sequence number and data, in the frame
    u32 mtu = 0;
};

enum class HostTraffic : u8 {
    none,
    essential,  // without it, datagrams stop flowing
    optional,
};

/// A quick look that checks nothing, and finds every frame that `parse_host_message` accepts.
HostTraffic classify_for_host(Bytes frame);

/// Nothing if the frame holds something else, or breaks a rule of its protocol.
std::optional<HostMessage> parse_host_message(Bytes frame);

/// The group on which an IPv6 address is asked for.
Address solicited_node_group(const Address& address);
Mac multicast_mac(const Address& group);
Address link_local_address(const Mac& mac);
inline constexpr Address all_nodes{.high = 0xFF02'0000'0000'0000, .low = 1};

/// The two ends of a message that is to be written. ARP is used between IPv4 addresses.
struct Ends {
    EthernetHeader link;
    Address from;
    Address to;
};

std::vector<u8> solicitation_frame(const Ends& ends, const Address& target);

/// Tells that `ends.from` is at `ends.link.from`.
std::vector<u8> advertisement_frame(const Ends& ends, bool is_solicited);

std::vector<u8> echo_reply_frame(const Ends& ends, Bytes echo);

/// Asks the switches for a group's frames.
std::vector<u8> listener_report_frame(const Mac& mac, u16 vlan, const Address& group,
                                      bool is_version_1);

}  // namespace weir::net
