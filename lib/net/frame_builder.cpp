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
    if (to.address.is_v4()) {
        ip[0] = 0x45;
        store16(ip + 6, dont_fragment);
        ip[8] = hop_limit;
        ip[9] = protocol_udp;
        plain_ip_sum_ = partial_sum({ip, ip_size_});
    } else {
        ip[0] = 0x60;
        ip[6] = protocol_udp;
        ip[7] = hop_limit;
    }
    to.address.store(udp - address_size);
    store16(udp + 2, to.port);
    destination_sum_ = partial_sum({udp - address_size, udp});
    set_source(from);
}

void FrameBuilder::set_source(const Endpoint& from) {
    u8* const udp = &header_[link_size_ + ip_size_];
    const std::size_t address_size = is_v4() ? 4 : 16;
    u8* const address = udp - (2 * address_size);
    from.address.store(address);
    store16(udp, from.port);
    u64 addresses = destination_sum_;
    for (std::size_t at = 0; at < address_size; at += 4) {
        addresses += load_raw<u32>(address + at);
    }
    ip_sum_ = plain_ip_sum_ + addresses;
    pseudo_sum_ = addresses + (u64{protocol_udp} << 8);
    udp_sum_ = pseudo_sum_ + load_raw<u16>(udp) + load_raw<u16>(udp + 2);
}

/// Returns the UDP header, which lacks only its checksum. Every copy is of a constant size.
[[gnu::always_inline]] inline u8* FrameBuilder::write_headers(u8* frame, u16 payload_size) const {
    u8* const ip = frame + link_size_;
    u8* const udp = ip + ip_size_;
    const u16 udp_size = __builtin_bswap16(udp_header_size + payload_size);
    std::memcpy(frame, header_.data(), largest_link_header);
    if (is_v4()) {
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
    finish(frame, payload_size, partial_sum({frame + header_size(), payload_size}));
}

void FrameBuilder::finish(u8* frame, u16 payload_size, u64 payload_sum) const {
    u8* const udp = write_headers(frame, payload_size);
    const u64 lengths = 2 * u64{load_raw<u16>(udp + 4)};
    store_raw(udp + 6, udp_checksum(udp_sum_ + lengths + payload_sum));
}

void FrameBuilder::finish_for_card(u8* frame, u16 payload_size) const {
    u8* const udp = write_headers(frame, payload_size);
    store_raw(udp + 6, fold_sum(pseudo_sum_ + load_raw<u16>(udp + 4)));
}

}  // namespace weir::net
