#include "net/frame_builder.hpp"

#include "core/endian.hpp"
#include "net/checksum.hpp"

namespace weir::net {

FrameBuilder::FrameBuilder(const EthernetHeader& link, const Endpoint& from, const Endpoint& to)
    : source_(from),
      link_size_(link.size()),
      ip_size_(to.address.is_v4() ? ipv4_header_size : ipv6_header_size) {
    constexpr u8 hop_limit = 64;
    u8* const ip = &header_[link_size_];
    u8* const udp = ip + ip_size_;
    const std::size_t address_size = to.address.size();

    link.store(header_.data(), to.address.is_v4() ? ether_type_ipv4 : ether_type_ipv6);
    to.address.store(udp - address_size);
    if (to.address.is_v4()) {
        ip[0] = 0x45;
        store16(ip + 6, dont_fragment);
        ip[8] = hop_limit;
        ip[9] = protocol_udp;
        ip_sum_ = partial_sum({ip, ip_size_});
    } else {
        ip[0] = 0x60;
        ip[6] = protocol_udp;
        ip[7] = hop_limit;
    }
    store16(udp + 2, to.port);
    pseudo_sum_ = partial_sum({udp - address_size, udp}) + (u64{protocol_udp} << 8);
}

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

void FrameBuilder::finish(u8* frame, u16 payload_size) const {
    finish(frame, payload_size, partial_sum({frame + header_size(), payload_size}), source_);
}

void FrameBuilder::finish(u8* frame, u16 payload_size, u64 payload_sum,
                          const Endpoint& from) const {
    const std::size_t udp = link_size_ + ip_size_;
    const u64 header_sum = u64{__builtin_bswap16(from.port)} + load_raw<u16>(&header_[udp + 2]) +
                           __builtin_bswap16(udp_header_size + payload_size);
    const u64 pseudo_sum = write_headers(frame, payload_size, from);
    store_raw(frame + udp + 6, udp_checksum(pseudo_sum + header_sum + payload_sum));
}

void FrameBuilder::finish_for_card(u8* frame, u16 payload_size, const Endpoint& from) const {
    const u64 pseudo_sum = write_headers(frame, payload_size, from);
    store_raw(frame + link_size_ + ip_size_ + 6, fold_sum(pseudo_sum));
}

}  // namespace weir::net
