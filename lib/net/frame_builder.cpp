#include "net/frame_builder.hpp"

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

}  // namespace weir::net
