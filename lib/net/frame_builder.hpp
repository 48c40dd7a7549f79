#pragma once

#include <array>

#include "core/types.hpp"
#include "net/ethernet.hpp"

namespace weir::net {

/// Puts Ethernet, IP and UDP headers in front of the payloads of one flow. All that does not
/// depend on the payload is worked out once.
class FrameBuilder {
public:
    static constexpr u16 largest_link_header = ethernet_header_size + vlan_tag_size;
    static constexpr u16 largest_header = largest_link_header + ipv6_header_size + udp_header_size;

    FrameBuilder(const EthernetHeader& link, const Endpoint& from, const Endpoint& to);
    FrameBuilder(const Mac& from_mac, const Mac& to_mac, const Endpoint& from, const Endpoint& to)
        : FrameBuilder({.from = from_mac, .to = to_mac}, from, to) {}

    const Endpoint& source() const { return source_; }
    bool is_v4() const { return ip_size_ == ipv4_header_size; }
    u16 link_header_size() const { return link_size_; }
    u16 ip_header_size() const { return ip_size_; }
    u16 header_size() const { return link_size_ + ip_size_ + udp_header_size; }

    /// Writes the headers, with their checksums, for the payload at `frame + header_size()`.
    void finish(u8* frame, u16 payload_size) const;
    /// The same from any source of its IP version, and for a payload whose `partial_sum` is known.
    void finish(u8* frame, u16 payload_size, u64 payload_sum, const Endpoint& from) const;

    /// With just the pseudo-header's sum for a UDP checksum, which a card completes.
    void finish_for_card(u8* frame, u16 payload_size, const Endpoint& from) const;

private:
    u64 write_headers(u8* frame, u16 payload_size, const Endpoint& from) const;

    std::array<u8, largest_header> header_{};  // without the source and the lengths
    Endpoint source_;
    u16 link_size_;
    u16 ip_size_;
    u64 ip_sum_ = 0;  // of that
    u64 pseudo_sum_ = 0;
};

}  // namespace weir::net
