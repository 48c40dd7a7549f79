#include "drivers/socket/udp_socket.hpp"

#include <fmt/format.h>

#include <linux/sock_diag.h>
#include <netinet/udp.h>
#include <algorithm>
#include <array>
#include <cerrno>
#include <utility>

#include "core/endian.hpp"
#include "core/error.hpp"
#include "core/text.hpp"

namespace weir::drivers::socket {

SocketAddress::SocketAddress(const net::Endpoint& endpoint) {
    if (endpoint.address.is_v4()) {
        const sockaddr_in v4{.sin_family = AF_INET,
                             .sin_port = htons(endpoint.port),
                             .sin_addr = {htonl(endpoint.address.v4_value())}};
        std::memcpy(&storage_, &v4, sizeof v4);
    } else {
        storage_.sin6_family = AF_INET6;
        storage_.sin6_port = htons(endpoint.port);
        endpoint.address.store(storage_.sin6_addr.s6_addr);
    }
}

net::Endpoint SocketAddress::endpoint() const {
    if (storage_.sin6_family == AF_INET6) {
        return {.address = net::Address::load_v6(storage_.sin6_addr.s6_addr),
                .port = ntohs(storage_.sin6_port)};
    }
    sockaddr_in v4{};
    std::memcpy(&v4, &storage_, sizeof v4);
    return {.address = net::Address::v4(ntohl(v4.sin_addr.s_addr)), .port = ntohs(v4.sin_port)};
}

template <class Value>
void SendOptions::add(msghdr& message, int level, int type, const Value& value) {
    u8* const at = &room_[message.msg_controllen];
    std::fill_n(at, CMSG_SPACE(sizeof value), 0);
    store_raw(at,
              cmsghdr{.cmsg_len = CMSG_LEN(sizeof value), .cmsg_level = level, .cmsg_type = type});
    store_raw(at + CMSG_LEN(0), value);
    message.msg_control = room_.data();
    message.msg_controllen += CMSG_SPACE(sizeof value);
}

void SendOptions::set_sender(msghdr& message, const net::Address& sender) {
    std::array<u8, 16> address{};
    sender.store(address.data());
    if (sender.is_v4()) {
        add(message, IPPROTO_IP, IP_PKTINFO,
            in_pktinfo{.ipi_spec_dst = {load_raw<u32>(address.data())}});
    } else {
        add(message, IPPROTO_IPV6, IPV6_PKTINFO,
            in6_pktinfo{.ipi6_addr = load_raw<in6_addr>(address.data())});
    }
}

void SendOptions::set_segment_size(msghdr& message, u16 size) {
    add(message, SOL_UDP, UDP_SEGMENT, size);
}

bool can_segment(int socket) {
    return set_option(socket, SOL_UDP, UDP_SEGMENT, 0);
}

std::optional<u32> memory_info(int socket, unsigned which) {
    std::array<u32, SK_MEMINFO_VARS> info{};
    socklen_t size = sizeof info;
    return getsockopt(socket, SOL_SOCKET, SO_MEMINFO, info.data(), &size) == 0
               ? std::optional(info.at(which))
               : std::nullopt;
}

Unread::Unread(int socket) : memory_(memory_info(socket, SK_MEMINFO_RMEM_ALLOC).value_or(0)) {}

u32 take_drops(int socket, u32& seen) {
    const u32 drops = memory_info(socket, SK_MEMINFO_DROPS).value_or(seen);
    return drops - std::exchange(seen, drops);
}

Counter& kernel_drops_in(CounterGroup& counters) {
    return counters.loss("kernel_drops", "Datagrams that the kernel dropped at the socket");
}

/// Without CAP_NET_ADMIN the kernel grants no more than net.core.rmem_max.
Descriptor listen_by_tcp(const net::Endpoint& local) {
    const bool v4 = local.address.is_v4();
    Descriptor listener(
        ::socket(v4 ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    SocketAddress address(local);
    if (!listener.is_open() || !set_option(listener.get(), SOL_SOCKET, SO_REUSEADDR, 1) ||
        (!v4 && !set_option(listener.get(), IPPROTO_IPV6, IPV6_V6ONLY, 1)) ||
        bind(listener.get(), address.get(), SocketAddress::size) != 0 ||
        listen(listener.get(), SOMAXCONN) != 0) {
        return Descriptor();
    }
    return listener;
}

void enlarge_receive_buffer(int socket) {
    const int size = 32 << 20;
    if (!set_option(socket, SOL_SOCKET, SO_RCVBUFFORCE, size)) {
        set_option(socket, SOL_SOCKET, SO_RCVBUF, size);
    }
}

Descriptor bind_udp(const net::Endpoint& local) {
    const bool v4 = local.address.is_v4();
    Descriptor descriptor(::socket(v4 ? AF_INET : AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    const int on = 1;
    SocketAddress address(local);
    if (!descriptor.is_open() ||
        (!v4 && setsockopt(descriptor.get(), IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof on) != 0) ||
        bind(descriptor.get(), address.get(), SocketAddress::size) != 0) {
        throw Failure(
            fmt::format("cannot open a UDP socket on {}: {}", local.text(), error_text(errno)));
    }
    return descriptor;
}

net::Endpoint bound_endpoint(int socket) {
    SocketAddress address;
    socklen_t size = SocketAddress::size;
    getsockname(socket, address.get(), &size);
    return address.endpoint();
}

Descriptor open_udp_to(const net::Endpoint& peer, u16 source_port) {
    return bind_udp({.address = peer.address.is_v4() ? net::Address::v4(0) : net::Address{},
                     .port = source_port});
}

u16 route_mtu(const net::Endpoint& peer) {
    constexpr u16 largest = 0xFFFF;
    const bool v4 = peer.address.is_v4();
    const Descriptor probe(::socket(v4 ? AF_INET : AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    SocketAddress address(peer);
    int mtu = 0;
    socklen_t size = sizeof mtu;
    const bool is_known = probe.is_open() &&
                          connect(probe.get(), address.get(), SocketAddress::size) == 0 &&
                          getsockopt(probe.get(), v4 ? IPPROTO_IP : IPPROTO_IPV6,
                                     v4 ? IP_MTU : IPV6_MTU, &mtu, &size) == 0;
    return is_known ? static_cast<u16>(std::min<int>(mtu, largest)) : largest;
}

}  // namespace weir::drivers::socket
