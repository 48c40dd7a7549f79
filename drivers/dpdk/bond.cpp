#include "drivers/dpdk/bond.hpp"

#include <fmt/format.h>
#include <rte_alarm.h>
#include <rte_errno.h>

#include <algorithm>
#include <array>
#include <functional>
#include <future>
#include <utility>

#include "core/text.hpp"
#include "drivers/dpdk/compat.hpp"

namespace weir::drivers::dpdk {
namespace {

constexpr u32 poll_milliseconds = 10;

u16 create_bond(const config::Port& settings, u16 first_member, int socket) {
    const int id = rte_eth_bond_create(
        fmt::format("net_bonding_of_{}", first_member).c_str(),
        settings.bond == config::BondMode::lacp ? BONDING_MODE_8023AD : BONDING_MODE_ACTIVE_BACKUP,
        static_cast<u8>(socket));
    if (id < 0) {
        throw Failure(
            fmt::format("port {}: DPDK cannot make a bond; '-- --log-level=debug' tells more",
                        quote(settings.name)));
    }
    return static_cast<u16>(id);
}

/// The bonding driver polls the links of members that have no interrupt for them, and trusts the
/// others to report. But ixgbe reports a lost link 4 s late, and tap and the 82574 under MSI-X
/// never do. DPDK has no setting for this, so the member's flag is cleared.
void have_link_polled(const Ethdev& card) {
    *const_cast<u32*>(card.info().dev_flags) &= ~u32{RTE_ETH_DEV_INTR_LSC};
}

/// The bonding driver polls links and runs LACP on the EAL's interrupt thread, and a card that two
/// threads use at once gives wrong answers. So this takes its turn there, and waits for it.
void run_on_interrupt_thread(std::function<void()> work, u64 after_microseconds = 1) {
    std::packaged_task<void()> task(std::move(work));
    std::future<void> done = task.get_future();
    const auto run = [](void* waiting) {
        auto own = std::move(*static_cast<decltype(task)*>(waiting));
        own();
    };
    if (rte_eal_alarm_set(after_microseconds, run, &task) != 0) {
        task();
    }
    done.get();
}

const rte_ether_hdr& header_of(const rte_mbuf* frame) {
    return *rte_pktmbuf_mtod(frame, const rte_ether_hdr*);
}

}  // namespace

Bond::Bond(const config::Port& settings, const std::deque<Ethdev>& cards, int socket,
           CounterRegistry& counters)
    : name_(settings.name),
      speaks_lacp_(settings.bond == config::BondMode::lacp),
      // Closing a bond tears down its members' queues in a way that crashes tap in DPDK 24.11.
      // They are closed by themselves instead.
      ethdev_(create_bond(settings, cards.front().id(), socket), settings.name, "a bond",
              Ethdev::End::stop) {
    const std::string_view driver = cards.front().info().driver_name;
    for (const Ethdev& card : cards) {
        const std::string label = settings.devices[members_.size()].label();
        if (const char* own = card.info().driver_name; own != driver) {
            throw Failure(fmt::format(
                "port {}: the members of a bond need the same driver, but one has {} and {} has {}",
                quote(name_), driver, quote(label), own));
        }
        have_link_polled(card);
        card.check(compat::bond_add_member(ethdev_.id(), card.id()) == 0 ? 0 : -EINVAL,
                   "join the bond");
        members_.emplace_back(card, label, counters.group({"ports", name_, "members", label}));
    }
    mac_ = to_dpdk(settings.mac.value_or(ethdev_.mac()));
    ethdev_.check(rte_eth_bond_mac_address_set(ethdev_.id(), &mac_), "set its MAC address");
    // With the ports in the hash, outputs to one collector can take different members.
    ethdev_.check(rte_eth_bond_xmit_policy_set(ethdev_.id(), BALANCE_XMIT_POLICY_LAYER34),
                  "balance its traffic by addresses and ports");
    // The driver begins to poll while it is still setting its members up.
    rte_eth_bond_link_monitoring_set(ethdev_.id(), 25 * poll_milliseconds);
}

/// Before DPDK 23.11, stopping a bond does not wait for a poll that is under way.
Bond::~Bond() {
    constexpr u32 an_hour = 3'600'000;
    rte_eth_bond_link_monitoring_set(ethdev_.id(), an_hour);
    run_on_interrupt_thread([] {}, 2'000 * poll_milliseconds);
}

/// The bonding driver leaves out some of its members' limits, and zeroes the thresholds that
/// Intel's drivers need for their vector code.
rte_eth_dev_info Bond::info() const {
    rte_eth_dev_info all = ethdev_.info();
    for (const Member& member : members_) {
        const rte_eth_dev_info one = member.card.info();
        all.driver_name = one.driver_name;
        all.max_mtu = std::min(all.max_mtu, one.max_mtu);
        all.min_rx_bufsize = std::max(all.min_rx_bufsize, one.min_rx_bufsize);
        all.vmdq_queue_base = one.vmdq_queue_base;
        all.default_rxconf = one.default_rxconf;
        all.default_txconf = one.default_txconf;
    }
    return all;
}

void Bond::attach(u16 rx_queues, u16 tx_queues, CounterRegistry& counters) {
    const auto check_callback = [&](const rte_eth_rxtx_callback* callback) {
        ethdev_.check(callback == nullptr ? -rte_errno : 0, "watch its members' queues");
    };
    for (u16 queue = 0; queue < rx_queues; ++queue) {
        Reader& reader = readers_.emplace_back(
            *this,
            counters.group({"ports", name_})
                .loss("rx_inactive_member",
                      "Frames dropped because they arrived on a bond member that was not in use"));
        check_callback(rte_eth_add_rx_callback(ethdev_.id(), queue, after_bond_burst, &reader));
        for (const Member& member : members_) {
            check_callback(
                rte_eth_add_rx_callback(member.card.id(), queue, after_member_burst, &reader));
        }
    }
    for (u16 queue = 0; speaks_lacp_ && queue < tx_queues; ++queue) {
        for (const Member& member : members_) {
            check_callback(
                rte_eth_add_tx_callback(member.card.id(), queue, before_member_send, this));
        }
    }
    run_on_interrupt_thread([this] { open_filters(); });
    rte_eth_bond_link_monitoring_set(ethdev_.id(), poll_milliseconds);
}

/// The driver keeps no list of multicast groups. Under LACP it also takes broadcasts for multicast,
/// and leaves each card its own address.
void Bond::open_filters() {
    ethdev_.check(rte_eth_allmulticast_enable(ethdev_.id()), "receive multicast");
    for (const Member& member : members_) {
        if (speaks_lacp_ && rte_eth_dev_mac_addr_add(member.card.id(), &mac_, 0) != 0) {
            member.card.check(rte_eth_promiscuous_enable(member.card.id()),
                              "receive for the bond's MAC address");
        }
    }
}

void Bond::negotiate() {
    if (!speaks_lacp_) {
        return;
    }
    std::array<rte_mbuf*, config::Port::largest_burst> frames{};
    for (u16 queue = 0; queue < static_cast<u16>(readers_.size()); ++queue) {
        const u16 count = rte_eth_rx_burst(ethdev_.id(), queue, frames.data(), frames.size());
        readers_[queue].discarded += count_addressed(frames.data(), count);
        rte_pktmbuf_free_bulk(frames.data(), count);
    }
    rte_eth_tx_burst(ethdev_.id(), 0, frames.data(), 0);
}

u64 Bond::count_addressed(rte_mbuf* const* frames, u16 count) const {
    return static_cast<u64>(std::count_if(frames, frames + count, [&](const rte_mbuf* frame) {
        return rte_is_same_ether_addr(&header_of(frame).dst_addr, &mac_) != 0;
    }));
}

u16 Bond::after_member_burst(u16 /*port*/, u16 /*queue*/, rte_mbuf** frames, u16 count,
                             u16 /*room*/, void* reader) {
    Reader& own = *static_cast<Reader*>(reader);
    own.frames_from_members += own.bond.count_addressed(frames, count);
    return count;
}

/// What the members gave and the bond does not pass on was discarded on the way.
u16 Bond::after_bond_burst(u16 /*port*/, u16 queue, rte_mbuf** frames, u16 count, u16 room,
                           void* reader) {
    Reader& own = *static_cast<Reader*>(reader);
    count += own.bond.read_unused_members(own, queue, frames + count, room - count);
    if (const u64 given = std::exchange(own.frames_from_members, 0); given != 0) {
        own.discarded += given - own.bond.count_addressed(frames, count);
    }
    return count;
}

/// The driver reads neither a member that has failed, whose queue may still hold frames, nor a
/// backup, whose queue would overflow. What a backup gets are copies that a switch has flooded.
u16 Bond::read_unused_members(Reader& reader, u16 queue, rte_mbuf** frames, u16 room) {
    u16 kept = 0;
    for (std::size_t index = 0; index < members_.size() && kept < room; ++index) {
        const Member& member = members_[index];
        const auto read = [&] {
            return rte_eth_rx_burst(member.card.id(), queue, frames + kept, room - kept);
        };
        const Role role = member.role.load(std::memory_order_relaxed);
        if (role == Role::active) {
            reader.may_hold_frames.set(index);
        } else if (role == Role::down && reader.may_hold_frames[index]) {
            const bool had_room = room - kept >= config::Port::least_burst;
            const u16 count = read();
            reader.may_hold_frames[index] = count != 0 || !had_room;
            kept += count;
        } else if (!speaks_lacp_ && !is_chosen(member)) {
            rte_pktmbuf_free_bulk(frames + kept, read());
        }
    }
    return kept;
}

/// The driver sends each of its own frames in a burst of one.
u16 Bond::before_member_send(u16 /*port*/, u16 /*queue*/, rte_mbuf** frames, u16 count,
                             void* bond) {
    if (count == 1 && header_of(*frames).ether_type == rte_cpu_to_be_16(RTE_ETHER_TYPE_SLOW)) {
        static_cast<Bond*>(bond)->lacp_frames_sent_.fetch_add(1, std::memory_order_relaxed);
    }
    return count;
}

/// Whether the driver gives it frames to send, as it may for a moment after the link is lost.
bool Bond::is_chosen(const Member& member) const {
    if (!speaks_lacp_) {
        return rte_eth_bond_primary_get(ethdev_.id()) == member.card.id();
    }
    compat::LacpMemberInfo lacp{};
    return compat::lacp_member_info(ethdev_.id(), member.card.id(), &lacp) == 0 &&
           (lacp.actor_state & STATE_DISTRIBUTING) != 0;
}

Bond::State Bond::watch() {
    run_on_interrupt_thread([this] {
        for (Member& member : members_) {
            member.link = member.card.read_link();
            member.was_chosen = is_chosen(member);
        }
    });
    State state;
    for (Member& member : members_) {
        const LinkState link = member.link;
        const bool chosen = member.was_chosen;
        const Role role = !link.is_up ? Role::down : chosen ? Role::active : Role::unused;
        const Role before = member.role.exchange(role, std::memory_order_relaxed);
        const bool is_ready = role == Role::active || (role == Role::unused && !speaks_lacp_);
        state.link.is_up |= is_ready;
        state.link.megabits += role == Role::active ? link.megabits : 0;
        state.is_doubtful |= role != Role::active && (chosen || before == Role::active);
        state.has_moved |= (role == Role::active) != (before == Role::active);
        member.link_up.set(link.is_up ? 1 : 0);
        member.link_speed.set(link.megabits);
        member.ready.set(is_ready ? 1 : 0);
        member.active.set(role == Role::active ? 1 : 0);
        member.link_losses += role == Role::down && before != Role::down ? 1 : 0;
        report(member, role);
    }
    return state;
}

/// However much a link flaps, its last state gets on record.
void Bond::report(Member& member, Role role) const {
    if (role == member.logged_role || !member.messages.take()) {
        return;
    }
    const bool is_setback = role < member.logged_role;
    member.logged_role = role;
    log::always(is_setback ? log::Level::warning : log::Level::info,
                fmt::format("port {}: the member {} {}", name_, printable(member.label),
                            role == Role::down     ? "has no link"
                            : role == Role::active ? "carries traffic"
                            : speaks_lacp_         ? "has a link, and waits for its LACP partner"
                                                   : "has a link, and stands by"));
}

}  // namespace weir::drivers::dpdk
