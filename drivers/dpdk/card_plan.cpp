#include "drivers/dpdk/card_plan.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/text.hpp"

namespace weir::drivers::dpdk {
namespace {

bool is_mellanox(std::string_view driver) {
    return driver.starts_with("mlx5");
}

/// These get their queues from their arguments, and the frames of an unpolled queue are lost.
bool has_fixed_queues(std::string_view driver) {
    return driver == "net_af_packet" || driver == "net_af_xdp" || driver == "net_pcap" ||
           driver == "net_ring";
}

/// No ability tells this. ice, for one, offers the fragment types and leaves fragments unhashed.
bool hashes_fragments_by_address(std::string_view driver) {
    return is_mellanox(driver) || driver.starts_with("net_ixgbe") ||
           driver.starts_with("net_e1000_igb") || driver == "net_null";
}

bool counts_departures(std::string_view driver) {
    return driver == "net_ice" || driver == "net_i40e" || driver == "net_ixgbe" ||
           driver == "net_e1000_igb" || driver == "net_e1000_em";
}

/// DPDK's guide wants isolation before all else. But tap then only notes the wish, and goes on
/// taking the kernel's traffic.
bool isolates_late(std::string_view driver) {
    return driver == "net_tap";
}

/// i40e counts in the queues of its VMDq pools, which follow the port's own.
u32 own_queues(const rte_eth_dev_info& card, u16 offered) {
    return card.vmdq_queue_base == 0 ? offered : std::min(offered, card.vmdq_queue_base);
}

/// The table of the 82599 and X540 has four bits for a queue, and that of the X550 six.
u32 queues_within_rss(const rte_eth_dev_info& card) {
    if (std::string_view(card.driver_name) == "net_ixgbe") {
        return card.reta_size == RTE_ETH_RSS_RETA_SIZE_128 ? 16 : 64;
    }
    return card.reta_size == 0 ? card.max_rx_queues : card.reta_size;
}

/// e1000's queues share one context for checksums, and would overwrite each other's.
u32 usable_tx_queues(const rte_eth_dev_info& card) {
    return std::string_view(card.driver_name) == "net_e1000_em"
               ? 1
               : own_queues(card, card.max_tx_queues);
}

/// Addresses alone if the card can, so that an exporter's sessions and fragments meet.
u64 rss_types(const rte_eth_dev_info& card) {
    const auto offers = [&](u64 types) { return (card.flow_type_rss_offloads & types) == types; };
    return card.flow_type_rss_offloads &
           (offers(RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6) ? RTE_ETH_RSS_IP
            : offers(RTE_ETH_RSS_NONFRAG_IPV4_UDP)      ? RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP
                                                        : 0);
}

void plan_reception(const rte_eth_dev_info& card, const config::Port& settings, u32 readers,
                    CardPlan& plan) {
    const std::string_view driver = card.driver_name;
    const u64 types = rss_types(card);
    if (has_fixed_queues(driver)) {
        plan.rx_queues = std::max<u16>(card.max_rx_queues, 1);
    } else {
        // Whether a virtual device spreads is up to its other end, so that must be asked for.
        const bool spreads =
            settings.is_virtual() && driver != "net_null" ? settings.rx_queues != 0 : types != 0;
        const u32 most = std::min({settings.rx_queues == 0 ? readers : settings.rx_queues, readers,
                                   own_queues(card, card.max_rx_queues), queues_within_rss(card)});
        plan.rx_queues = static_cast<u16>(spreads ? std::max(most, 1U) : 1);
        if (plan.rx_queues > 1 && types != 0) {
            plan.conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
            plan.conf.rx_adv_conf.rss_conf.rss_hf = types;
        }
    }
    // igb would drop uncounted.
    plan.drops_at_full_queue = plan.has_rss() && !driver.starts_with("net_e1000_igb");
    plan.misses_are_queue_errors = driver == "net_ixgbe";
    // The members of a bond may have tables of different sizes.
    const bool is_exact = !settings.bond && plan.has_rss() && (types & RTE_ETH_RSS_UDP) == 0 &&
                          hashes_fragments_by_address(driver);
    plan.steering = readers == 1               ? Steering::none
                    : plan.rx_queues < readers ? Steering::software
                    : is_exact                 ? Steering::card
                                               : Steering::corrected;
}

/// mlx5 gives the kernel's interface the MTU that it is configured with, so that one is the
/// default.
void plan_mtu(const rte_eth_dev_info& card, const config::Port& settings, u32 interface_mtu,
              CardPlan& plan) {
    plan.mtu = settings.mtu;
    // af_packet admits to no jumbo frames, yet carries what its ring and its interface do.
    if (std::string_view(card.driver_name) == "net_af_packet") {
        plan.conf.rxmode.mtu = std::min<u16>(settings.mtu, RTE_ETHER_MTU);
        return;
    }
    const u32 largest =
        std::min<u32>(card.max_mtu, card.max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN);
    if (!settings.has_own_mtu && interface_mtu != 0) {
        plan.mtu = static_cast<u16>(std::min(interface_mtu, largest));
    }
    if (plan.mtu > largest) {
        throw Failure(fmt::format("port {}: {} takes an 'mtu' of at most {}", quote(settings.name),
                                  card.driver_name, largest));
    }
    plan.conf.rxmode.mtu = plan.mtu;
}

}  // namespace

CardPlan negotiate(const rte_eth_dev_info& card, const config::Port& settings, u32 readers,
                   u32 workers, u32 interface_mtu) {
    CardPlan plan{
        .is_isolated = settings.isolate.value_or(!settings.bond && is_mellanox(card.driver_name)),
        .isolates_late = isolates_late(card.driver_name),
        .counts_departures = counts_departures(card.driver_name)};
    plan_mtu(card, settings, interface_mtu, plan);
    plan_reception(card, settings, readers, plan);
    plan.tx_queues = static_cast<u16>(std::clamp<u32>(
        usable_tx_queues(card), 1,
        settings.tx_queues == 0 ? workers : std::min<u32>(settings.tx_queues, workers)));

    u64 rx_wanted = 0;
    // The null driver frees any frame, but only later releases say so.
    plan.shares_payloads =
        settings.raw_outputs > 1 && ((card.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) != 0 ||
                                     std::string_view(card.driver_name) == "net_null");
    u64 tx_wanted =
        plan.shares_payloads ? RTE_ETH_TX_OFFLOAD_MULTI_SEGS : RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;
    if (settings.checksum_offload) {
        rx_wanted |= RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
        tx_wanted |= RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
    }
    // A buffer holds a whole frame, but some cards use only a power of two of it.
    if (plan.mtu > RTE_ETHER_MTU) {
        rx_wanted |= RTE_ETH_RX_OFFLOAD_SCATTER;
    }
    plan.conf.rxmode.offloads = card.rx_offload_capa & rx_wanted;
    plan.conf.txmode.offloads = card.tx_offload_capa & tx_wanted;
    return plan;
}

std::string CardPlan::describe() const {
    constexpr std::array<std::string_view, 4> steerings{"", ", RSS", ", RSS with correction",
                                                        ", software dispatch"};
    return fmt::format("{} RX and {} TX queues{}{}{}{}{}", rx_queues, tx_queues,
                       steerings[static_cast<u8>(steering)],
                       verifies_checksums() ? ", RX checksum offload" : "",
                       fills_checksums() ? ", TX checksum offload" : "",
                       shares_payloads ? ", shared payloads" : "", is_isolated ? ", isolated" : "");
}

}  // namespace weir::drivers::dpdk
