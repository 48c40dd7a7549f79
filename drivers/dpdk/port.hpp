#pragma once

#include <rte_ethdev.h>

#include <atomic>
#include <vector>

#include "config/config.hpp"
#include "core/counters.hpp"
#include "drivers/dpdk/resources.hpp"
#include "export/sink.hpp"

namespace weir::drivers::dpdk {

/// A frame on its way out, with what to count once its fate is known.
struct Departure {
    rte_mbuf* frame;
    u16 octets;
    u16 records;
    u16 options_records;
    u16 sink;  // its output's account

    exporting::Tally tally() const {
        return {.octets = octets, .records = records, .options_records = options_records};
    }
};

/// Rings that stand in for the queues which a port lacks.
struct Handover {
    std::vector<Ring> rings;  // by the worker that reads them; none if all is direct
    std::atomic<u32> active_senders = 0;
};

/// A started ethdev port with its pools. Worker `n` owns queue `n`, modulo the number of workers.
class Port : Pinned {
public:
    /// Throws `Failure`.
    Port(const config::Port& settings, u32 workers, CounterGroup& counters);
    ~Port();

    /// Adds what the card has counted since the last call.
    void sample();

    const config::Port& settings() const { return settings_; }
    u16 id() const { return id_; }
    const net::Mac& mac() const { return mac_; }
    u16 rx_queues() const { return rx_queues_; }
    u16 tx_queues() const { return tx_queues_; }
    rte_mempool* tx_pool() const { return tx_pool_.get(); }

    Handover rx_handover;
    Handover tx_handover;

private:
    rte_eth_conf plan_queues(const rte_eth_dev_info& info, u32 workers);
    void set_up_queues(const rte_eth_dev_info& info, u32 workers);
    void take_address();
    void await_link();
    bool link_is_up() const;
    void check(int result, std::string_view action) const;

    const config::Port& settings_;
    u16 id_ = 0;
    net::Mac mac_;
    u16 rx_queues_ = 1;
    u16 tx_queues_ = 1;
    bool steers_by_address_ = false;
    bool link_was_up_ = true;
    Pool rx_pool_{nullptr, nullptr};
    Pool tx_pool_{nullptr, nullptr};
    Counter& rx_missed_;
    Counter& rx_errors_;
    Counter& rx_no_buffer_;
    Counter& tx_errors_;
};

}  // namespace weir::drivers::dpdk
