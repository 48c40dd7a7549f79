#include "net/frame_builder.hpp"

#include "core/endian.hpp"
#include "net/checksum.hpp"

namespace weir::net {

FrameBuilder::FrameBuilder(const EthernetHeader& link, const Endpoint& from, const Endpoint& to)
    : link_size_(link.size()), ip_size_(to.address.is_v4() ? ipv4_header_size : ipv6_header_size) {
    constexpr u8 hop_limit = 64;
    u8* const ip = &header_[link_size_];
    u8* const udp = ip + ip_size_;
    const std::size_t address_size = to.address.size();

    link.store(header_.data(), to.address.is_v4() ? ether_type_ipv4 : ether_type_ipv6);
    from.address.store(udp - (2 * address_size));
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
    store16(udp, from.port);
    store16(udp + 2, to.port);
    pseudo_sum_ = partial_sum({udp - (2 * address_size), udp}) + (u64{protocol_udp} << 8);
    udp_sum_ = pseudo_sum_ + load_raw<u32>(udp);
}

/// Returns the UDP header, which lacks only its checksum. Every copy is of a constant size.
[[gnu::always_inline]] inline u8* FrameBuilder::write_headers(u8* frame, u16 payload_size) const {
    u8* const ip = frame + link_size_;
    u8* const udp = ip + ip_size_;
    const u16 udp_size = __builtin_bswap16(udp_header_size + payload_size);
    std::memcpy(frame, header_.data(), largest_link_header);
    if (ip_size_ == ipv4_header_size) {
        const u16 ip_size = __builtin_bswap16(ipv4_header_size + udp_header_size + payload_size);
        std::memcpy(ip, &header_[link_size_], ipv4_header_size + udp_header_size);
        store_raw(ip + 2, ip_size);
        store_raw(ip + 10, static_cast<u16>(~fold_sum(ip_sum_ + ip_size)));
    } else {
        std::memcpy(ip, &header_[link_size_], ipv6_header_size + udp_header_size);
        store_raw(ip + 4, udp_size);
    }
    store_raw(udp + 4, udp_size);
    return udp;
}

void FrameBuilder::finish(u8* frame, u16 payload_size) const {
    u8* const udp = write_headers(frame, payload_size);
    const u64 lengths = 2 * u64{load_raw<u16>(udp + 4)};
    const u64 payload_sum = partial_sum({udp + udp_header_size, payload_size});
    const auto checksum = static_cast<u16>(~fold_sum(udp_sum_ + lengths + payload_sum));
    store_raw<u16>(udp + 6, checksum == 0 ? 0xFFFF : checksum);  // zero would mean "none"
}

void FrameBuilder::finish_for_card(u8* frame, u16 payload_size) const {
    u8* const udp = write_headers(frame, payload_size);
    store_raw(udp + 6, fold_sum(pseudo_sum_ + load_raw<u16>(udp + 4)));
}

}  // namespace weir::net
