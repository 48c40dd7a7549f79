#include "drivers/dpdk/port.hpp"

#include <fmt/format.h>
#include <net/if.h>

#include <algorithm>
#include <utility>

#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/isolation.hpp"
#include "drivers/dpdk/sizes.hpp"
#include "drivers/dpdk/tx_queue.hpp"

namespace weir::drivers::dpdk {
namespace {

/// That of a driver which has one of its own, such as mlx5 and tap.
std::optional<std::string> own_interface(const Ethdev& card) {
    std::array<char, IF_NAMESIZE> name{};
    return if_indextoname(card.info().if_index, name.data()) == nullptr
               ? std::nullopt
               : std::optional<std::string>(name.data());
}

}  // namespace

Port::Port(config::Port settings, std::vector<u32> readers, u32 workers, CounterRegistry& counters)
    : settings_(std::move(settings)), readers_(std::move(readers)) {
    for (const config::Device& device : settings_.devices) {
        cards_.emplace_back(find_ethdev(device, settings_.name), settings_.name, device.text());
    }
    if (settings_.bond) {
        bond_.emplace(settings_, cards_, socket(), counters);
    }
    id_ = ethdev().id();
    const rte_eth_dev_info info = bond_ ? bond_->info() : ethdev().info();
    plan_ = negotiate(info, settings_, static_cast<u32>(readers_.size()), workers,
                      shared_interface_mtu());
    settings_.mtu = plan_.mtu;
    if (plan_.is_isolated && !plan_.isolates_late) {
        isolate(id_, settings_);
    }
    ethdev().check(rte_eth_dev_configure(id_, plan_.rx_queues, plan_.tx_queues, &plan_.conf),
                   fmt::format("be configured for {} RX and {} TX queues with an MTU of {}",
                               plan_.rx_queues, plan_.tx_queues, settings_.mtu));
    open_kernel_interface();
    set_up_queues(info, workers);
    set_up_handovers(workers);
    take_address();
    if (plan_.is_isolated && plan_.isolates_late) {
        isolate(id_, settings_);
    }
    ethdev().check(rte_eth_dev_start(id_), "start");
    if (bond_) {
        bond_->attach(plan_.rx_queues, plan_.tx_queues, counters);
    }
    if (plan_.is_isolated) {
        claim_addresses(id_, settings_, plan_);
    } else if (plan_.has_rss() && !bond_) {  // which has done so itself
        spread_evenly();
    }
    for (const Ethdev& card : cards_) {
        card_counters_.emplace_back(card.id(), plan_, counters.group({"ports", settings_.name}));
    }
    log::info(fmt::format("port {}: {}, MAC {}, {}, {} RX and {} TX descriptors, MTU {}",
                          settings_.name, info.driver_name, mac_.text(), plan_.describe(),
                          settings_.rx_descriptors, settings_.tx_descriptors, settings_.mtu));
}

/// The largest among the kernel's interfaces that share a card with this port, or 0. A tap's
/// `remote` counts as such.
u32 Port::shared_interface_mtu() const {
    u32 largest = 0;
    for (std::size_t index = 0; index < cards_.size(); ++index) {
        const config::Device& device = settings_.devices[index];
        if (const auto name =
                device.is_virtual() ? device.argument("remote") : own_interface(cards_[index])) {
            largest = std::max(largest, interface_mtu(*name));
        }
    }
    return largest;
}

void Port::open_kernel_interface() {
    if (bond_) {
        return;
    }
    const config::Device& device = settings_.devices.front();
    std::optional<std::string> name = device.argument(device.is_socket() ? "iface" : "remote");
    if (!name && plan_.is_isolated) {
        name = own_interface(ethdev());
    }
    if (!name && plan_.is_isolated) {
        throw Failure(
            fmt::format("port {} has no kernel interface to share. Give it 'isolate = false'.",
                        quote(settings_.name)));
    }
    if (!name) {
        return;
    }
    kernel_.emplace(*name);
    if (std::ranges::any_of(settings_.addresses, [](const auto& own) { return own.vlan != 0; })) {
        kernel_->accept_all();
    }
    if (plan_.is_isolated) {
        kernel_->overhear(settings_.mtu);
    }
    if (const u32 mtu = interface_mtu(*name); mtu < settings_.mtu) {
        log::warning(
            fmt::format("port {0}: its 'mtu' is {1}, but the interface {2} drops packets beyond "
                        "{3} octets without counting them. As root: ip link set {2} mtu {1}",
                        settings_.name, settings_.mtu, printable(*name), mtu));
    }
}

int Port::socket() const {
    const int card_socket = rte_eth_dev_socket_id(cards_.front().id());
    return card_socket < 0 ? static_cast<int>(rte_socket_id()) : card_socket;
}

void Port::set_up_queues(const rte_eth_dev_info& info, u32 workers) {
    // Intel's drivers free descriptors in such batches, and not all admit that the ring must fit.
    constexpr int batch = 32;
    settings_.tx_descriptors =
        static_cast<u16>((settings_.tx_descriptors + batch - 1) / batch * batch);
    ethdev().check(
        rte_eth_dev_adjust_nb_rx_tx_desc(id_, &settings_.rx_descriptors, &settings_.tx_descriptors),
        "size its queues");
    const auto data_room = static_cast<u16>(
        RTE_PKTMBUF_HEADROOM + std::max<u32>(frame_room(settings_.mtu), info.min_rx_bufsize));
    // Two pools, so that frames waiting to leave never starve reception.
    const auto readers = static_cast<u32>(readers_.size());
    u32 rx_buffers = readers * rx_buffers_per_lcore(settings_);
    if (std::string_view(info.driver_name) == "net_af_xdp") {
        rx_buffers = std::max(rx_buffers, af_xdp_rx_buffers(settings_, plan_.rx_queues, readers));
        settings_.rx_descriptors = af_xdp_rx_ring;
    }
    rx_pool_ = make_pool(rx_buffers, data_room, socket());
    tx_pool_ = make_pool(workers * tx_buffers_per_lcore(settings_), data_room, socket());

    const auto node = static_cast<unsigned>(socket());
    rte_eth_rxconf rx_conf = info.default_rxconf;
    rx_conf.rx_drop_en |= plan_.drops_at_full_queue ? 1 : 0;
    for (u16 queue = 0; queue < plan_.rx_queues; ++queue) {
        ethdev().check(rte_eth_rx_queue_setup(id_, queue, settings_.rx_descriptors, node, &rx_conf,
                                              rx_pool_.get()),
                       "set up an RX queue");
    }
    for (u16 queue = 0; queue < plan_.tx_queues; ++queue) {
        ethdev().check(rte_eth_tx_queue_setup(id_, queue, settings_.tx_descriptors, node,
                                              &info.default_txconf),
                       "set up a TX queue");
    }
}

void Port::set_up_handovers(u32 workers) {
    if (plan_.steering == Steering::corrected) {
        exporter_owners.emplace();
    }
    if (plan_.steering == Steering::corrected || plan_.steering == Steering::software) {
        rx_handover.active_senders = static_cast<u32>(readers_.size());
        while (rx_handover.rings.size() < readers_.size()) {
            rx_handover.rings.push_back(make_ring(handover_ring, sizeof(rte_mbuf*), socket()));
        }
    }
    tx_handover.active_senders = workers;
    while (plan_.tx_queues < workers && tx_handover.rings.size() < plan_.tx_queues) {
        tx_handover.rings.push_back(make_ring(handover_ring, sizeof(Departure), socket()));
    }
}

void Port::take_address() {
    const net::Mac own = ethdev().mac();
    mac_ = settings_.mac.value_or(own);
    if (mac_ == own) {
        return;
    }
    // The address of a kernel's interface is not ours to change.
    if (kernel_) {
        kernel_->accept(mac_);
    } else if (!settings_.is_virtual()) {
        rte_ether_addr address = to_dpdk(mac_);
        ethdev().check(rte_eth_dev_default_mac_addr_set(id_, &address), "set its MAC address");
    }
}

/// A card that refuses keeps its driver's table, which serves nearly as well.
void Port::spread_evenly() const {
    const rte_eth_dev_info info = ethdev().info();
    constexpr u16 group_size = RTE_ETH_RETA_GROUP_SIZE;
    std::vector<rte_eth_rss_reta_entry64> table((info.reta_size + group_size - 1) / group_size);
    for (u16 entry = 0; entry < info.reta_size; ++entry) {
        table[entry / group_size].mask |= u64{1} << entry % group_size;
        table[entry / group_size].reta[entry % group_size] = entry % plan_.rx_queues;
    }
    if (!table.empty()) {
        rte_eth_dev_rss_reta_update(id_, table.data(), info.reta_size);
    }
}

/// ice and i40e keep no list of groups, and take all or none. A bond takes all already.
void Port::join(std::span<const net::Mac> groups) {
    if (kernel_) {
        std::ranges::for_each(groups, [this](const net::Mac& group) { kernel_->accept(group); });
        return;
    }
    std::vector<rte_ether_addr> list;
    std::ranges::transform(groups, std::back_inserter(list), to_dpdk);
    if (!list.empty() && !bond_ &&
        rte_eth_dev_set_mc_addr_list(id_, list.data(), static_cast<u32>(list.size())) != 0 &&
        rte_eth_allmulticast_enable(id_) != 0 && !settings_.is_virtual()) {
        log::warning(fmt::format(
            "port {}: the card takes no multicast, so IPv6 neighbours need static entries for it",
            settings_.name));
    }
}

bool Port::seek_link() {
    if (bond_) {
        bond_->negotiate();
    }
    return settings_.is_virtual() || watch_link().link.is_up;
}

Bond::State Port::watch_link() {
    // af_packet calls its link up whatever the interface does.
    if (kernel_ && settings_.is_virtual()) {
        return {.link = {.is_up = kernel_->has_carrier()}};
    }
    const std::scoped_lock lock(card_mutex_);
    Bond::State state = bond_ ? bond_->watch() : Bond::State{.link = ethdev().read_link()};
    state.link.megabits = settings_.is_virtual() ? 0 : state.link.megabits;
    return state;
}

void Port::sample() {
    const std::scoped_lock lock(card_mutex_);
    std::ranges::for_each(card_counters_, &CardCounters::sample);
}

/// The state of the descriptors would not do: Intel's cards mark only one in 32 as done, and their
/// drivers report on another.
u64 Port::count_unsent(u64 datagrams) {
    const std::scoped_lock lock(card_mutex_);
    u64 departures = 0;
    for (CardCounters& card : card_counters_) {
        card.sample();
        departures += card.departures();
    }
    const u64 given = datagrams + host_frames.value() + (bond_ ? bond_->lacp_frames_sent() : 0);
    return plan_.counts_departures ? given - std::min(given, departures) : 0;
}

}  // namespace weir::drivers::dpdk
