#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <optional>

#include "core/counters.hpp"
#include "core/descriptor.hpp"
#include "net/address.hpp"

namespace weir::drivers::socket {

/// An endpoint in the kernel's form.
class SocketAddress {
public:
    SocketAddress() = default;
    explicit SocketAddress(const net::Endpoint& endpoint);

    net::Endpoint endpoint() const;
    sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage_); }
    static constexpr socklen_t size = sizeof(sockaddr_in6);

private:
    sockaddr_in6 storage_{};  // the larger of the two
};

template <class Value>
bool set_option(int socket, int level, int name, const Value& value) {
    return setsockopt(socket, level, name, &value, sizeof value) == 0;
}

/// The ancillary data of one message to be sent, which must have none before.
class SendOptions {
public:
    /// Needs `allow_any_source` for another host's address.
    void set_sender(msghdr& message, const net::Address& sender);
    /// The kernel is to cut the message into datagrams of this size. Needs `can_segment`.
    void set_segment_size(msghdr& message, u16 size);

private:
    template <class Value>
    void add(msghdr& message, int level, int type, const Value& value);

    alignas(
        cmsghdr) std::array<u8, CMSG_SPACE(sizeof(in6_pktinfo)) + CMSG_SPACE(sizeof(u16))> room_;
};

/// A kernel that cannot would ignore the segment size, and send one large datagram.
bool can_segment(int socket);

/// It does not block. It is closed, with errno set, if that fails.
Descriptor listen_by_tcp(const net::Endpoint& local);

void enlarge_receive_buffer(int socket);

net::Endpoint bound_endpoint(int socket);

/// One of the SK_MEMINFO figures.
std::optional<u32> memory_info(int socket, unsigned which);

/// What had come to a socket at some moment, and must still be read. It errs on the high side.
class Unread {
public:
    Unread() = default;
    explicit Unread(int socket);

    bool is_left() const { return memory_ != 0; }

    /// For each read.
    void take(std::size_t octets) {
        constexpr std::size_t least_overhead = 128;  // the kernel charges more for any packet
        memory_ -= std::min(memory_, octets + least_overhead);
    }

private:
    std::size_t memory_ = 0;
};

/// The datagrams that the kernel has dropped at a socket since it had dropped `seen`.
u32 take_drops(int socket, u32& seen);
Counter& kernel_drops_in(CounterGroup& counters);

/// Port 0 leaves the choice to the kernel. Throws `Failure`.
Descriptor bind_udp(const net::Endpoint& local);

/// A socket from which to send to `peer`. It is not connected, as an ICMP error would then cost
/// the next datagram. Throws `Failure`.
Descriptor open_udp_to(const net::Endpoint& peer, u16 source_port);

/// The MTU of the kernel's route to `peer`, or the largest if there is no route. It sends nothing.
u16 route_mtu(const net::Endpoint& peer);

}  // namespace weir::drivers::socket
