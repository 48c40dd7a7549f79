#pragma once

#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "core/descriptor.hpp"
#include "core/log.hpp"
#include "core/slot_ring.hpp"
#include "drivers/dpdk/port.hpp"
#include "drivers/dpdk/route.hpp"
#include "net/host_stack.hpp"

namespace weir::drivers::dpdk {

/// The thread that makes a port a host: it watches the link, runs the host stack, and publishes the
/// routes. It has no queue of the card's, so workers carry copies of its frames both ways.
class PortHost final : net::HostStack::Owner {
public:
    using Frames = SlotRing<std::vector<u8>>;

    /// Throws `Failure`.
    PortHost(Port& port, u32 workers, CounterRegistry& counters,
             const std::atomic<bool>& is_standby);
    ~PortHost();

    /// When the workers are about to begin.
    void start();

    // For the control thread. The route's next hop is sought from `add` until `remove`.

    void add(Route& route);
    void remove(Route& route);
    /// At the end: counts the frames that the card took and has not sent.
    void doubt_unsent();

    // For the workers.

    /// Takes a copy if the frame is one for a host.
    void offer(u32 worker, Bytes frame);
    /// For the worker of the first TX queue.
    Frames& outbox() { return outbox_; }
    Counter& tx_frames(u32 worker) { return lanes_[worker].tx_frames; }

private:
    struct Lane {
        Lane(CounterGroup& counters, u16 mtu);

        Frames inbox;
        Counter& dropped;
        Counter& tx_frames;
    };

    void send(std::vector<u8> frame) override;
    void warn(const std::string& message) override;

    void run();
    void wake();
    void watch_link(Millis now);
    void count_unresolved();
    u64 datagrams_given() const;
    std::optional<net::Mac> find_mac(Route& route, Millis now);
    void publish(Route& route, Millis now);

    Port& port_;
    const std::atomic<bool>& is_standby_;
    std::deque<Lane> lanes_;  // by worker
    Frames outbox_;
    Descriptor alarm_;
    std::atomic<bool> is_awake_ = false;
    std::atomic<bool> is_done_ = false;

    std::mutex mutex_;  // for all below
    CounterGroup& group_;
    net::HostStack stack_;
    std::vector<Route*> routes_;
    u64 frames_at_last_look_ = 0;
    Millis blocked_until_ = 0;  // at the latest, by a switch whose link has come back
    bool is_logged_as_up_ = true;
    log::Budget link_messages_;
    log::Budget warnings_;
    Counter& link_up_ = group_.gauge("link_up", "1 while the port's link is up");
    Counter& link_speed_ =
        group_.gauge("link_megabits", "The port's link speed, or 0 if it is down or unknown");
    Counter& link_losses_ = group_.counter("link_losses", "Times that the port's link went down");
    Counter& unresolved_ = group_.gauge(
        "unresolved_outputs",
        "Outputs that wait for the port's link, or for the MAC address of their next hop");
    Counter& in_doubt_ = group_.loss(
        "tx_in_doubt",
        "Frames counted as sent that may have been lost in the network card or on a failing link");
    Counter& dropped_;
    std::thread thread_;
};

}  // namespace weir::drivers::dpdk
