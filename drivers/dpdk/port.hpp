#pragma once

#include <rte_ethdev.h>

#include <atomic>
#include <mutex>
#include <optional>
#include <vector>

#include "config/config.hpp"
#include "core/counters.hpp"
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

/// A started ethdev port with its pools. Reader `n` owns RX queue `n`, modulo the number of
/// readers, and worker `n` owns TX queue `n`.
class Port : Pinned {
public:
    struct Link {
        bool is_up = false;
        u32 megabits = 0;  // 0 if unknown
    };

    /// `readers` are those of the workers that receive. Throws `Failure`.
    Port(config::Port settings, std::vector<u32> readers, u32 workers, CounterGroup& counters);

    /// Lets the frames to these groups in. Throws `Failure`.
    void join(std::span<const net::Mac> groups);

    // For any thread but the workers.

    /// Adds what the card has counted since the last call.
    void sample();
    /// Samples, and returns how many frames have not left a card that was given these and
    /// `host_frames`. 0 if it cannot tell.
    u64 count_unsent(u64 datagrams);
    Link read_link();

    const config::Port& settings() const { return settings_; }
    const CardPlan& plan() const { return plan_; }
    std::span<const u32> readers() const { return readers_; }
    u16 id() const { return id_; }
    const net::Mac& mac() const { return mac_; }
    rte_mempool* tx_pool() const { return tx_pool_.get(); }
    KernelInterface* kernel_interface() { return kernel_ ? &*kernel_ : nullptr; }

    std::atomic<bool> link_is_up = true;  // as last read by the host thread
    /// False from the loss of the link until its switch is taken to forward again.
    std::atomic<bool> is_forwarded = true;
    Counter host_frames;  // given to the card
    Handover rx_handover;
    Handover tx_handover;
    std::optional<ExporterOwners> exporter_owners;  // if the card's steering needs correction

private:
    /// Stops the card before its pools go, also after a failure to start.
    struct Running : Pinned {
        explicit Running(u16 port) : id(port) {}
        ~Running();

        u16 id;
    };

    void open_kernel_interface(const rte_eth_dev_info& info);
    void set_up_queues(const rte_eth_dev_info& info, u32 workers);
    void set_up_handovers(u32 workers);
    void take_address();
    void spread_evenly() const;
    void await_link();
    int socket() const;
    void check(int result, std::string_view action) const;

    config::Port settings_;
    std::vector<u32> readers_;
    u16 id_ = 0;
    CardPlan plan_;
    net::Mac mac_;
    std::optional<KernelInterface> kernel_;
    Pool rx_pool_{nullptr, nullptr};
    Pool tx_pool_{nullptr, nullptr};
    std::optional<Running> running_;
    std::mutex card_mutex_;  // DPDK leaves it to its callers to take turns
    std::optional<CardCounters> card_counters_;
};

}  // namespace weir::drivers::dpdk
