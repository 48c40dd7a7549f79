#include "net/fragmenter.hpp"

#include <algorithm>

#include "core/endian.hpp"

namespace weir::net {
namespace {

constexpr std::size_t fragment_header_size = 8;
constexpr std::size_t offset_unit = 8;

std::size_t overhead_of(const FrameBuilder& builder) {
    return builder.ip_header_size() + (builder.is_v4() ? 0 : fragment_header_size);
}

}  // namespace

Fragmenter::Fragmenter(const FrameBuilder& builder, const Endpoint& from, Payload& payload, u16 mtu,
                       u32 id)
    : builder_(builder),
      payload_(payload.octets()),
      room_((mtu - overhead_of(builder)) / offset_unit * offset_unit),
      id_(id) {
    builder.finish(headers_.data(), static_cast<u16>(payload_.size()), payload.sum(), from);
}

u16 Fragmenter::write(std::size_t index, u8* frame) const {
    constexpr u16 more_ipv4_fragments = 0x2000;
    const std::size_t offset = index * room_;
    const std::size_t size = std::min(room_, udp_header_size + payload_.size() - offset);
    const bool is_last = index + 1 == count();
    const std::size_t udp_at = builder_.header_size() - udp_header_size;
    u8* const ip = frame + builder_.link_header_size();
    u8* const data = ip + overhead_of(builder_);

    std::copy_n(headers_.data(), udp_at, frame);
    if (builder_.is_v4()) {
        store16(ip + 2, static_cast<u16>(ipv4_header_size + size));
        store16(ip + 4, static_cast<u16>(id_));
        store16(ip + 6,
                static_cast<u16>((offset / offset_unit) | (is_last ? 0 : more_ipv4_fragments)));
        store16(ip + 10, 0);
        store_raw(ip + 10, static_cast<u16>(~fold_sum(partial_sum({ip, ipv4_header_size}))));
    } else {
        store16(ip + 4, static_cast<u16>(fragment_header_size + size));
        ip[6] = ipv6_fragment;
        u8* const extension = ip + ipv6_header_size;
        store16(extension, protocol_udp << 8);
        store16(extension + 2, static_cast<u16>(offset | (is_last ? 0 : 1)));
        store32(extension + 4, id_);
    }
    if (index == 0) {
        std::copy_n(&headers_[udp_at], udp_header_size, data);
        std::copy_n(payload_.data(), size - udp_header_size, data + udp_header_size);
    } else {
        std::copy_n(&payload_[offset - udp_header_size], size, data);
    }
    return static_cast<u16>(data + size - frame);
}

}  // namespace weir::net
