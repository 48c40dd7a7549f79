#include "drivers/socket/udp_listener.hpp"

#include <linux/sock_diag.h>
#include <poll.h>

#include <chrono>

#include "drivers/socket/resolver.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers::socket {
namespace {

constexpr std::size_t largest_datagram = 1 << 16;
// A power of two would put all datagrams of a burst into the same sets of the cache.
constexpr std::size_t stride = largest_datagram + (25 * cache_line);

/// How long a socket may go unread, in nanoseconds: until 25 GbE could fill half of its buffer. The
/// kernel charges about twice a full-sized datagram's size.
u64 longest_pause(int socket) {
    constexpr u64 charged_per_microsecond = 2 * 25'000 / 8;
    constexpr u64 least_worthwhile = 100'000;
    const u64 pause = u64{memory_info(socket, SK_MEMINFO_RCVBUF).value_or(0)} / 2 /
                      charged_per_microsecond * 1000;
    return pause < least_worthwhile ? 0 : pause;
}

}  // namespace

UdpListener::UdpListener(const config::Input& input, u32 index,
                         std::span<runtime::Doorbell> workers, CounterGroup& counters)
    : index_(index),
      port_(input.endpoint.port),
      socket_(bind_udp(local_endpoint(input))),
      queue_(workers, runtime::InputQueue::Kind::live, {index}),
      buffers_(std::make_unique_for_overwrite<u8[]>(burst * stride)),
      kernel_drops_(kernel_drops_in(counters)) {
    enlarge_receive_buffer(socket_.get());
    for (std::size_t i = 0; i < burst; ++i) {
        vectors_[i] = {.iov_base = &buffers_[i * stride], .iov_len = largest_datagram};
        headers_[i].msg_hdr = {.msg_name = sources_[i].get(),
                               .msg_namelen = SocketAddress::size,
                               .msg_iov = &vectors_[i],
                               .msg_iovlen = 1};
    }
    thread_ = runtime::start_side_thread("weir-listen", [this] { listen(); });
}

UdpListener::~UdpListener() {
    queue_.abandon();
    thread_.join();
}

/// Waking costs more than a burst of datagrams. So while they keep coming, the thread looks for
/// them by the clock, as a card moderates its interrupts.
void UdpListener::listen() {
    constexpr int stop_check_millis = 20;
    const u64 pause = longest_pause(socket_.get());
    pollfd readable{.fd = socket_.get(), .events = POLLIN, .revents = 0};
    for (bool was_busy = false; !queue_.is_stopped();) {
        const std::size_t count = receive_burst();
        if (count == burst) {
            was_busy = true;
            continue;
        }
        queue_.submit();
        if ((std::exchange(was_busy, false) || count != 0) && pause != 0) {
            const u64 now = steady_nanoseconds();
            std::this_thread::sleep_for(
                std::chrono::nanoseconds(std::min(pause, runtime::next_tick() - now)));
        } else {
            ::poll(&readable, 1, stop_check_millis);
        }
    }
    // What the kernel has queued was received, but a sender that never pauses must not hold us.
    const Millis deadline = steady_millis() + second;
    unread_ = Unread(socket_.get());
    while (receive_burst() != 0 && (unread_.is_left() || steady_millis() < deadline)) {
    }
    queue_.close();
}

std::size_t UdpListener::receive_burst() {
    const auto count = static_cast<std::size_t>(
        std::max(0, recvmmsg(socket_.get(), headers_.data(), burst, MSG_DONTWAIT, nullptr)));
    const u64 arrival = steady_nanoseconds();
    for (std::size_t i = 0; i < count; ++i) {
        unread_.take(headers_[i].msg_len);
        queue_.put(index_, {.payload = {&buffers_[i * stride], headers_[i].msg_len},
                            .source = sources_[i].endpoint(),
                            .local_port = port_,
                            .arrival = arrival + i});
    }
    return count;
}

void UdpListener::sample_drops() {
    kernel_drops_ += take_drops(socket_.get(), drops_seen_);
}

}  // namespace weir::drivers::socket
