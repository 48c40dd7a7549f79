#pragma once

#include <array>

#include "core/endian.hpp"
#include "net/checksum.hpp"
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

/// Leaves out only the UDP checksum, and returns the sum of its pseudo-header. Every copy is of a
/// constant size.
[[gnu::always_inline]] inline u64 FrameBuilder::write_headers(u8* frame, u16 payload_size,
                                                              const Endpoint& from) const {
    u8* const ip = frame + link_size_;
    u8* const udp = ip + ip_size_;
    const u16 udp_size = __builtin_bswap16(udp_header_size + payload_size);
    u64 source_sum = 0;
    std::memcpy(frame, header_.data(), largest_link_header);
    if (is_v4()) {
        const u16 ip_size = __builtin_bswap16(ipv4_header_size + udp_header_size + payload_size);
        const u32 address = __builtin_bswap32(from.address.v4_value());
        source_sum = address;
        std::memcpy(ip, &header_[link_size_], ipv4_header_size + udp_header_size);
        store_raw(ip + 2, ip_size);
        store_raw(ip + 10, static_cast<u16>(~fold_sum(ip_sum_ + source_sum + ip_size)));
        store_raw(ip + 12, address);
    } else {
        source_sum = u64{fold_sum(__builtin_bswap64(from.address.high))} +
                     fold_sum(__builtin_bswap64(from.address.low));
        std::memcpy(ip, &header_[link_size_], ipv6_header_size + udp_header_size);
        store_raw(ip + 4, udp_size);
        store64(ip + 8, from.address.high);
        store64(ip + 16, from.address.low);
    }
    store16(udp, from.port);
    store_raw(udp + 4, udp_size);
    return pseudo_sum_ + source_sum + udp_size;
}

inline void FrameBuilder::finish(u8* frame, u16 payload_size) const {
    finish(frame, payload_size, partial_sum({frame + header_size(), payload_size}), source_);
}

[[gnu::always_inline]] inline void FrameBuilder::finish(u8* frame, u16 payload_size,
                                                        u64 payload_sum,
                                                        const Endpoint& from) const {
    const std::size_t udp = link_size_ + ip_size_;
    const u64 header_sum = u64{__builtin_bswap16(from.port)} + load_raw<u16>(&header_[udp + 2]) +
                           __builtin_bswap16(udp_header_size + payload_size);
    const u64 pseudo_sum = write_headers(frame, payload_size, from);
    store_raw(frame + udp + 6, udp_checksum(pseudo_sum + header_sum + payload_sum));
}

[[gnu::always_inline]] inline void FrameBuilder::finish_for_card(u8* frame, u16 payload_size,
                                                                 const Endpoint& from) const {
    const u64 pseudo_sum = write_headers(frame, payload_size, from);
    store_raw(frame + link_size_ + ip_size_ + 6, fold_sum(pseudo_sum));
}

}  // namespace weir::net
