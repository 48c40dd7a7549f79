// Decides how to use a card, from what its driver says of it. Nothing here touches a device.
#pragma once

#include <rte_ethdev.h>

#include <string>

#include "config/config.hpp"

namespace weir::drivers::dpdk {

/// How all frames of an exporter come to one worker.
enum class Steering : u8 {
    none,       // one worker receives
    card,       // RSS hashes addresses alone, those of fragments too
    corrected,  // the card spreads, and workers pass on what it misplaces
    software,   // the workers that have a queue hash the address
};

struct CardPlan {
    rte_eth_conf conf{};
    u16 rx_queues = 1;
    u16 tx_queues = 1;
    u16 mtu = 0;
    Steering steering = Steering::none;
    bool is_isolated = false;
    bool isolates_late = false;            // once it has queues, and not first of all
    bool drops_at_full_queue = false;      // rather than stall the other queues
    bool misses_are_queue_errors = false;  // in its statistics
    bool counts_departures = false;        // as frames leave the card, and without delay
    bool shares_payloads = false;  // among the frames of raw copies, which then have two segments

    bool has_rss() const { return conf.rxmode.mq_mode == RTE_ETH_MQ_RX_RSS; }
    bool verifies_checksums() const {
        return (conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_UDP_CKSUM) != 0;
    }
    bool fills_checksums() const {
        return (conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_UDP_CKSUM) != 0;
    }

    /// For the log.
    std::string describe() const;
};

/// `readers` of the `workers` receive, and all send. `interface_mtu` is that of the kernel's
/// interface on the same card, or 0 if there is none. Throws `Failure`.
CardPlan negotiate(const rte_eth_dev_info& card, const config::Port& settings, u32 readers,
                   u32 workers, u32 interface_mtu = 0);

}  // namespace weir::drivers::dpdk
