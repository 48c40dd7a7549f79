#include "drivers/socket/udp_listener.hpp"

#include <linux/sock_diag.h>
#include <poll.h>

#include <chrono>
#include <ranges>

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

UdpListener::UdpListener(runtime::Input& input, std::string name, SharedSocket socket,
                         std::span<runtime::Doorbell> workers)
    : slot_(input.slot),
      port_(input.config.endpoint.port),
      name_(std::move(name)),
      socket_(std::move(socket)),
      queue_(workers, runtime::InputQueue::Kind::live, {slot_}),
      buffers_(std::make_unique_for_overwrite<u8[]>(burst * stride)),
      kernel_drops_(kernel_drops_in(input.add_counters())) {
    take_drops(socket_->get(), drops_seen_);  // those are an earlier reader's
    for (std::size_t i = 0; i < burst; ++i) {
        vectors_[i] = {.iov_base = &buffers_[i * stride], .iov_len = largest_datagram};
        headers_[i].msg_hdr = {.msg_name = sources_[i].get(),
                               .msg_namelen = SocketAddress::size,
                               .msg_iov = &vectors_[i],
                               .msg_iovlen = 1};
    }
}

UdpListener::~UdpListener() {
    queue_.abandon();
    stop_reading();
}

void UdpListener::read_ahead() {
    thread_ = runtime::start_side_thread("weir-listen", [this] { read_into_backlog(); });
}

void UdpListener::stop_reading() {
    reads_ahead_ = false;
    if (thread_.joinable()) {
        thread_.join();
    }
}

void UdpListener::bequeath(runtime::Handover& bequest) {
    bequest.put("drops at " + name_, {.content = std::to_string(drops_seen_)});
    for (std::string& block : std::exchange(backlog_.blocks(), {})) {
        bequest.put("datagrams at " + name_, {.content = std::move(block)});
    }
}

void UdpListener::start(runtime::Handover& inherited) {
    std::vector<runtime::Handover::Item> earlier = inherited.take("datagrams at " + name_);
    for (const runtime::Handover::Item& item : inherited.take("drops at " + name_)) {
        const std::scoped_lock lock(sampling_);
        drops_seen_ = static_cast<u32>(parse_unsigned(item.content).value_or(drops_seen_));
    }
    stop_reading();
    for (runtime::Handover::Item& item : std::views::reverse(earlier)) {
        backlog_.blocks().push_front(std::move(item.content));
    }
    reads_ahead_ = true;
    thread_ = runtime::start_side_thread("weir-listen", [this] { listen(); });
}

void UdpListener::await_datagram(int millis) const {
    pollfd readable{.fd = socket_->get(), .events = POLLIN, .revents = 0};
    ::poll(&readable, 1, millis);
}

void UdpListener::read_into_backlog() {
    while (reads_ahead_) {
        if (backlog_.is_full()) {
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        } else if (keep_burst() == 0) {
            await_datagram(1);
        }
    }
}

/// The socket's buffer may be small, so it is read while the workers begin and take the backlog.
void UdpListener::catch_up() {
    while (!queue_.is_stopped() && !(queue_.has_room() && backlog_.is_empty())) {
        while (!backlog_.is_full() && keep_burst() == burst) {
        }
        if (queue_.has_room() && !backlog_.is_empty()) {
            feed_from_backlog();
        } else {
            std::this_thread::sleep_for(std::chrono::microseconds(200));
        }
    }
}

void UdpListener::feed_from_backlog() {
    backlog_.pop_some(
        [this, arrival = steady_nanoseconds()](const auto& sender, Bytes payload) mutable {
            feed(sender, payload, arrival++);
        });
    queue_.submit();
}

/// Waking costs more than a burst of datagrams. So while they keep coming, the thread looks for
/// them by the clock, as a card moderates its interrupts.
void UdpListener::listen() {
    constexpr int stop_check_millis = 20;
    const u64 pause = longest_pause(socket_->get());
    catch_up();
    for (bool was_busy = false; !queue_.is_stopped();) {
        const std::size_t count = feed_burst();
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
            await_datagram(stop_check_millis);
        }
    }
    if (has_successor_) {
        queue_.close();
        read_into_backlog();
        return;
    }
    while (!backlog_.is_empty()) {
        feed_from_backlog();
    }
    // What the kernel has queued was received, but a sender that never pauses must not hold us.
    const Millis deadline = steady_millis() + second;
    unread_ = Unread(socket_->get());
    while (feed_burst() != 0 && (unread_.is_left() || steady_millis() < deadline)) {
    }
    queue_.close();
}

template <class Take>
std::size_t UdpListener::receive_burst(const Take& take) {
    const auto count = static_cast<std::size_t>(
        std::max(0, recvmmsg(socket_->get(), headers_.data(), burst, MSG_DONTWAIT, nullptr)));
    const u64 arrival = steady_nanoseconds();
    for (std::size_t i = 0; i < count; ++i) {
        unread_.take(headers_[i].msg_len);
        take(sources_[i].endpoint(), Bytes(&buffers_[i * stride], headers_[i].msg_len),
             arrival + i);
    }
    return count;
}

std::size_t UdpListener::feed_burst() {
    return receive_burst(std::bind_front(&UdpListener::feed, this));
}

std::size_t UdpListener::keep_burst() {
    return receive_burst([this](const net::Endpoint& sender, Bytes payload, u64 /*arrival*/) {
        backlog_.push(sender, payload);
    });
}

void UdpListener::feed(const net::Endpoint& sender, Bytes payload, u64 arrival) {
    queue_.put(slot_,
               {.payload = payload, .source = sender, .local_port = port_, .arrival = arrival});
}

void UdpListener::sample() {
    const std::scoped_lock lock(sampling_);
    kernel_drops_ += take_drops(socket_->get(), drops_seen_);
}

}  // namespace weir::drivers::socket
