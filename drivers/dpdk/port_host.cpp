#include "drivers/dpdk/port_host.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <utility>

#include "core/text.hpp"
#include "drivers/dpdk/sizes.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers::dpdk {
namespace {

constexpr Millis link_period = 20;
constexpr Millis opening_time = second;
/// Classic spanning tree keeps a new link blocked for 30 s.
constexpr Millis longest_blocking = 35 * second;
constexpr std::size_t inbox_frames = 128;
constexpr std::size_t outbox_frames = 4096;  // all next hops may be asked at once

Counter& declare_dropped(CounterGroup& counters) {
    return counters.counter(
        "host_frames_dropped",
        "ARP and ICMP frames dropped because a queue of the thread that handles them was full");
}

}  // namespace

PortHost::Lane::Lane(CounterGroup& counters, u16 mtu)
    : inbox(inbox_frames),
      dropped(declare_dropped(counters)),
      tx_frames(counters.counter("tx_frames",
                                 "Frames of flow export handed to the network card for sending")) {
    // So that a worker need not allocate.
    while (std::vector<u8>* slot = inbox.vacant()) {
        slot->reserve(frame_room(mtu));
        inbox.publish();
    }
    while (!inbox.is_empty()) {
        inbox.release();
    }
}

PortHost::PortHost(Port& port, u32 workers, CounterRegistry& counters,
                   const std::atomic<bool>& is_standby)
    : port_(port),
      is_standby_(is_standby),
      outbox_(outbox_frames),
      alarm_(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)),
      group_(counters.group({"ports", port.settings().name})),
      stack_(port.mac(), port.settings().addresses, port.settings().neighbor_refresh, *this,
             group_),
      dropped_(declare_dropped(group_)) {
    if (!alarm_.is_open()) {
        throw Failure("cannot make an eventfd: " + error_text(errno));
    }
    while (lanes_.size() < workers) {
        lanes_.emplace_back(counters.group({"ports", port.settings().name}), port.settings().mtu);
    }
    port.join(stack_.multicast_macs());
    watch_link(steady_millis());
}

PortHost::~PortHost() {
    is_done_ = true;
    wake();
    if (thread_.joinable()) {
        thread_.join();
    }
}

void PortHost::start() {
    const std::scoped_lock lock(mutex_);
    for (Route* route : routes_) {
        route->opening_until = steady_millis() + opening_time;
    }
    thread_ = runtime::start_side_thread("weir-host", [this] { run(); });
}

void PortHost::add(Route& route) {
    const std::scoped_lock lock(mutex_);
    routes_.push_back(&route);
    stack_.neighbors().want(route.next_hop);
    const Millis now = steady_millis();
    route.opening_until = now + opening_time;
    route.is_up = false;
    publish(route, now);
    wake();
}

void PortHost::remove(Route& route) {
    const std::scoped_lock lock(mutex_);
    watch_link(steady_millis());  // for its last frames
    std::erase(routes_, &route);
    stack_.neighbors().forget(route.next_hop);
    count_unresolved();
}

void PortHost::count_unresolved() {
    unresolved_.set(static_cast<u64>(
        std::ranges::count_if(routes_, [](const Route* route) { return !route->is_up; })));
}

/// Those that a dead link took are in doubt already.
void PortHost::doubt_unsent() {
    const std::scoped_lock lock(mutex_);
    const u64 given = datagrams_given();
    in_doubt_.set(std::max(in_doubt_.value(), std::min(given, port_.count_unsent(given))));
}

u64 PortHost::datagrams_given() const {
    u64 frames = 0;
    std::ranges::for_each(lanes_, [&](const Lane& lane) { frames += lane.tx_frames.value(); });
    return frames;
}

/// A flood of pings leaves half of the inbox to the neighbours.
void PortHost::offer(u32 worker, Bytes frame) {
    const net::HostTraffic traffic = net::classify_for_host(frame);
    if (traffic == net::HostTraffic::none) {
        return;
    }
    Lane& lane = lanes_[worker];
    if (lane.inbox.size() >= inbox_frames / (traffic == net::HostTraffic::essential ? 1 : 2)) {
        ++lane.dropped;
        return;
    }
    lane.inbox.vacant()->assign(frame.begin(), frame.end());
    lane.inbox.publish();
    wake();
}

/// At most one system call for each of the thread's rounds.
void PortHost::wake() {
    if (!is_awake_.exchange(true)) {
        eventfd_write(alarm_.get(), 1);
    }
}

void PortHost::run() {
    KernelInterface* const kernel = port_.kernel_interface();
    std::array<pollfd, 2> sources{
        {{.fd = alarm_.get(), .events = POLLIN},
         {.fd = kernel == nullptr ? -1 : kernel->overheard_descriptor(), .events = POLLIN}}};
    for (Millis next_look = 0; !is_done_;) {
        eventfd_t ignored = 0;
        eventfd_read(alarm_.get(), &ignored);
        is_awake_.exchange(false);
        {
            const std::scoped_lock lock(mutex_);
            const Millis now = steady_millis();
            stack_.set_standby(is_standby_);
            if (now >= next_look) {
                next_look = now + link_period;
                watch_link(now);
            }
            for (Lane& lane : lanes_) {
                for (std::size_t left = lane.inbox.size(); left > 0; --left, lane.inbox.release()) {
                    stack_.receive(*lane.inbox.front(), now);
                }
            }
            if (kernel != nullptr) {
                kernel->take_overheard([&](Bytes frame) { stack_.receive(frame, now); });
            }
            stack_.tick(now);
            std::ranges::for_each(routes_, [&](Route* route) { publish(*route, now); });
            count_unresolved();
        }
        // The pause bounds what a flood can cost.
        std::this_thread::sleep_for(std::chrono::microseconds(500));
        poll(sources.data(), sources.size(), link_period);
    }
}

/// A card takes frames while its link is down, and few cards count what becomes of them.
void PortHost::watch_link(Millis now) {
    const u64 before_look = datagrams_given();
    const auto [link, is_doubtful, has_moved] = port_.watch_link();
    const bool sends_blindly =
        now < blocked_until_ &&
        std::ranges::any_of(
            routes_, [](const Route* route) { return route->static_mac && !route->has_answered; });
    // A good look vouches for the frames before it, and a bad one doubts those during it too.
    const bool is_good = link.is_up && !is_doubtful && !sends_blindly;
    const u64 frames = is_good ? before_look : datagrams_given();
    in_doubt_ += is_good ? 0 : frames - frames_at_last_look_;
    frames_at_last_look_ = frames;
    link_up_.set(link.is_up ? 1 : 0);
    link_speed_.set(link.megabits);
    stack_.set_link(link.is_up);
    if (has_moved) {
        stack_.announce_anew();  // so that switches learn the new way
    }
    if (port_.link_is_up.exchange(link.is_up) != link.is_up) {
        link_losses_ += link.is_up ? 0 : 1;
        blocked_until_ = now + longest_blocking;
    }
    if (!link.is_up || now >= blocked_until_) {
        port_.is_forwarded = link.is_up;
    }
    // However much a link flaps, its last state gets on record.
    if (is_logged_as_up_ != link.is_up && link_messages_.take()) {
        is_logged_as_up_ = link.is_up;
        log::always(log::Level::warning,
                    fmt::format("port {}: the link is {}", port_.settings().name,
                                link.is_up ? "up" : "down, and outputs hold their messages"));
    }
}

/// A static neighbour is asked only to learn when a link that has come back leads somewhere.
std::optional<net::Mac> PortHost::find_mac(Route& route, Millis now) {
    const std::optional<net::Mac> answer = stack_.neighbors().find(route.next_hop);
    route.has_answered |= answer.has_value();
    const bool is_awaited = !answer && route.has_answered && now < blocked_until_;
    return route.static_mac && !is_awaited ? route.static_mac : answer;
}

void PortHost::publish(Route& route, Millis now) {
    const std::optional<net::Mac> mac = find_mac(route, now);
    const RouteState before = route.state.load(std::memory_order_relaxed);
    const bool was_opening = before == RouteState::opening();
    const RouteState state = !port_.link_is_up                          ? RouteState::down()
                             : mac                                      ? RouteState::up(*mac)
                             : was_opening && now < route.opening_until ? RouteState::opening()
                                                                        : RouteState::down();
    if (state.is_up() && !port_.is_forwarded) {
        port_.is_forwarded = true;
    }
    if (state != before) {
        route.state.store(state, std::memory_order_relaxed);
        route.is_up = state.is_up();
    }
    // After a link has come up, its neighbours have the same time to answer as at the start.
    if (!port_.link_is_up || state.is_up()) {
        route.opening_until = state.is_up() ? 0 : now + opening_time;
    }
    const bool is_silent = !state.is_up() && now >= route.opening_until;
    if (is_silent && !std::exchange(route.is_reported, true)) {
        warn(
            fmt::format("the next hop {} does not answer ARP or neighbour discovery, so the "
                        "outputs that use it hold their messages",
                        route.next_hop.address.text()));
    } else if (state.is_up() && state != before &&
               (std::exchange(route.is_reported, false) || before.is_up())) {
        warn(fmt::format("the next hop {} is at {}", route.next_hop.address.text(),
                         state.mac().text()));
    }
}

void PortHost::send(std::vector<u8> frame) {
    if (std::vector<u8>* slot = outbox_.vacant()) {
        *slot = std::move(frame);
        outbox_.publish();
    } else {
        ++dropped_;
    }
}

void PortHost::warn(const std::string& message) {
    if (warnings_.take()) {
        log::warning(fmt::format("port {}: {}", port_.settings().name, message));
    }
}

}  // namespace weir::drivers::dpdk
