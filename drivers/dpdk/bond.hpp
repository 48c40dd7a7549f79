#pragma once

#include <atomic>
#include <bitset>
#include <deque>

#include "config/config.hpp"
#include "core/counters.hpp"
#include "core/log.hpp"
#include "drivers/dpdk/ethdev.hpp"

namespace weir::drivers::dpdk {

/// Several cards as one port, through DPDK's bonding driver. That driver discards frames and leaves
/// queues unread without counting either, so callbacks on the queues make up for it.
class Bond : Pinned {
public:
    struct State {
        LinkState link;            // up while any member is ready; as fast as the active ones
        bool is_doubtful = false;  // frames since the last look may have gone to a dead member
        bool has_moved = false;    // other members are in use than at the last look
    };

    /// `cards` are those of the port's devices, and outlive the bond. Throws `Failure`.
    Bond(const config::Port& settings, const std::deque<Ethdev>& cards, int socket,
         CounterRegistry& counters);
    ~Bond();

    const Ethdev& ethdev() const { return ethdev_; }
    /// What the members can all do, under the name of their driver.
    rte_eth_dev_info info() const;

    /// Once the bond has started, and before anything reads it. Throws `Failure`.
    void attach(u16 rx_queues, u16 tx_queues, CounterRegistry& counters);
    /// Does the workers' part in LACP, for as long as they have not begun.
    void negotiate();

    /// Reads the members' links, and updates their counters. For one thread at a time.
    State watch();

    bool speaks_lacp() const { return speaks_lacp_; }
    u64 lacp_frames_sent() const { return lacp_frames_sent_.load(std::memory_order_relaxed); }

private:
    enum class Role : u8 { down, unused, active };

    struct Member {
        const Ethdev& card;
        std::string label;
        CounterGroup& group;
        LinkState link;  // this and the next are of the last look
        bool was_chosen = false;
        std::atomic<Role> role = Role::down;
        Role logged_role = Role::down;
        log::Budget messages;
        Counter& link_up = group.gauge("link_up", "1 while the bond member's link is up");
        Counter& link_speed = group.gauge(
            "link_megabits", "The bond member's link speed, or 0 if it is down or unknown");
        Counter& ready = group.gauge(
            "ready", "1 while the bond member carries traffic, or could take over at once");
        Counter& active = group.gauge("active", "1 while the member carries the bond's traffic");
        Counter& link_losses =
            group.counter("link_losses", "Times that the bond member's link went down");
    };

    /// What one RX queue's reader keeps.
    struct alignas(cache_line) Reader {
        Bond& bond;
        Counter& discarded;
        u64 frames_from_members = 0;  // to the bond's address, in the burst that is under way
        std::bitset<config::Port::most_members> may_hold_frames;  // from when they were active
    };

    static u16 after_member_burst(u16 port, u16 queue, rte_mbuf** frames, u16 count, u16 room,
                                  void* reader);
    static u16 after_bond_burst(u16 port, u16 queue, rte_mbuf** frames, u16 count, u16 room,
                                void* reader);
    static u16 before_member_send(u16 port, u16 queue, rte_mbuf** frames, u16 count, void* bond);

    void open_filters();
    u16 read_unused_members(Reader& reader, u16 queue, rte_mbuf** frames, u16 room);
    u64 count_addressed(rte_mbuf* const* frames, u16 count) const;
    bool is_chosen(const Member& member) const;
    void report(Member& member, Role role) const;

    std::string name_;
    bool speaks_lacp_;
    rte_ether_addr mac_{};
    std::deque<Member> members_;
    std::deque<Reader> readers_;  // by queue
    std::atomic<u64> lacp_frames_sent_ = 0;
    Ethdev ethdev_;
};

}  // namespace weir::drivers::dpdk
