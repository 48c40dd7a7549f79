#pragma once

#include <rte_ethdev.h>

#include <atomic>
#include <deque>
#include <mutex>
#include <optional>
#include <vector>

#include "config/config.hpp"
#include "core/counters.hpp"
#include "drivers/dpdk/bond.hpp"
#include "drivers/dpdk/card_counters.hpp"
#include "drivers/dpdk/card_plan.hpp"
#include "drivers/dpdk/exporter_owners.hpp"
#include "drivers/dpdk/kernel_interface.hpp"
#include "drivers/dpdk/resources.hpp"

namespace weir::drivers::dpdk {

/// Rings that stand in for the queues which a port lacks.
struct Handover {
    std::vector<Ring> rings;  // by who reads them; none if all is direct
    std::atomic<u32> active_senders = 0;
};

/// A started card or bond with its pools. Reader `n` owns RX queue `n`, modulo the number of
/// readers, and worker `n` owns TX queue `n`.
class Port : Pinned {
public:
    /// `readers` are those of the workers that receive. Throws `Failure`.
    Port(config::Port settings, std::vector<u32> readers, u32 workers, CounterRegistry& counters);

    /// Lets the frames to these groups in. Throws `Failure`.
    void join(std::span<const net::Mac> groups);

    /// Before the workers begin: does their part in LACP, and tells whether the link has come up.
    bool seek_link();

    // For any thread but the workers.

    /// Adds what the card has counted since the last call.
    void sample();
    /// Samples, and returns how many frames have not left a card that was given these and
    /// `host_frames`. 0 if it cannot tell.
    u64 count_unsent(u64 datagrams);
    /// That of a single card is never doubtful, and never moves.
    Bond::State watch_link();

    /// With the sizes and the MTU that were agreed with the card.
    const config::Port& settings() const { return settings_; }
    const CardPlan& plan() const { return plan_; }
    std::span<const u32> readers() const { return readers_; }
    u16 id() const { return id_; }
    const net::Mac& mac() const { return mac_; }
    rte_mempool* tx_pool() const { return tx_pool_.get(); }
    bool speaks_lacp() const { return bond_ && bond_->speaks_lacp(); }
    KernelInterface* kernel_interface() { return kernel_ ? &*kernel_ : nullptr; }

    std::atomic<bool> link_is_up = true;  // as last read by the host thread
    /// False from the loss of the link until its switch is taken to forward again.
    std::atomic<bool> is_forwarded = true;
    Counter host_frames;  // given to the card
    Handover rx_handover;
    Handover tx_handover;
    std::optional<ExporterOwners> exporter_owners;  // if the card's steering needs correction

private:
    const Ethdev& ethdev() const { return bond_ ? bond_->ethdev() : cards_.front(); }
    u32 shared_interface_mtu() const;
    void open_kernel_interface();
    void set_up_queues(const rte_eth_dev_info& info, u32 workers);
    void set_up_handovers(u32 workers);
    void take_address();
    void spread_evenly() const;
    int socket() const;

    config::Port settings_;
    std::vector<u32> readers_;
    u16 id_ = 0;
    CardPlan plan_;
    net::Mac mac_;
    std::optional<KernelInterface> kernel_;
    Pool rx_pool_{nullptr, nullptr};
    Pool tx_pool_{nullptr, nullptr};
    std::deque<Ethdev> cards_;  // after the pools, so that they stop first
    std::optional<Bond> bond_;
    std::mutex card_mutex_;  // DPDK leaves it to its callers to take turns
    std::deque<CardCounters> card_counters_;
};

}  // namespace weir::drivers::dpdk
