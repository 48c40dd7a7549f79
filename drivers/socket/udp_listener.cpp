#include "drivers/socket/udp_listener.hpp"

#include <poll.h>

#include "drivers/socket/resolver.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers::socket {
namespace {

constexpr std::size_t largest_datagram = 1 << 16;

}  // namespace

UdpListener::UdpListener(const config::Input& input, u32 index, u32 workers, CounterGroup& counters)
    : index_(index),
      port_(input.endpoint.port),
      socket_(bind_udp(local_endpoint(input))),
      queue_(workers, runtime::InputQueue::Kind::live, {index}),
      buffers_(burst * largest_datagram),
      kernel_drops_(kernel_drops_in(counters)) {
    enlarge_receive_buffer(socket_.get());
    thread_ = runtime::start_side_thread("weir-listen", [this] { listen(); });
}

UdpListener::~UdpListener() {
    queue_.abandon();
    thread_.join();
}

void UdpListener::listen() {
    constexpr int stop_check_millis = 20;
    pollfd readable{.fd = socket_.get(), .events = POLLIN, .revents = 0};
    while (!queue_.is_stopped()) {
        if (!receive_burst()) {
            ::poll(&readable, 1, stop_check_millis);
        }
    }
    // What the kernel has queued was received, but a sender that never pauses must not hold us.
    const Millis deadline = steady_millis() + second;
    unread_ = Unread(socket_.get());
    while (receive_burst() && (unread_.is_left() || steady_millis() < deadline)) {
    }
    queue_.close();
}

bool UdpListener::receive_burst() {
    std::array<SocketAddress, burst> sources;
    std::array<iovec, burst> vectors{};
    std::array<mmsghdr, burst> headers{};
    for (std::size_t i = 0; i < burst; ++i) {
        vectors[i] = {.iov_base = &buffers_[i * largest_datagram], .iov_len = largest_datagram};
        headers[i].msg_hdr = {.msg_name = sources[i].get(),
                              .msg_namelen = SocketAddress::size,
                              .msg_iov = &vectors[i],
                              .msg_iovlen = 1};
    }
    const int count = recvmmsg(socket_.get(), headers.data(), burst, MSG_DONTWAIT, nullptr);
    const u64 arrival = steady_nanoseconds();
    for (std::size_t i = 0; std::cmp_less(i, count); ++i) {
        unread_.take(headers[i].msg_len);
        queue_.put(index_, {.payload = {&buffers_[i * largest_datagram], headers[i].msg_len},
                            .source = sources[i].endpoint(),
                            .local_port = port_,
                            .arrival = arrival + i});
    }
    queue_.submit();
    return count > 0;
}

void UdpListener::sample_drops() {
    kernel_drops_ += take_drops(socket_.get(), drops_seen_);
}

}  // namespace weir::drivers::socket
