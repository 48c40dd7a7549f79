#pragma once

#include <vector>

#include "core/counters.hpp"
#include "drivers/dpdk/card_plan.hpp"

namespace weir::drivers::dpdk {

/// Follows what a card counts. Of its hundreds of extended statistics, those that tell of loss or
/// its causes are taken, under one name for all drivers.
class CardCounters {
public:
    /// Resets those of the card, which must be started.
    CardCounters(u16 port, const CardPlan& plan, CounterGroup& counters);

    void sample();
    /// The frames that the card had sent or failed to send at the last sample.
    u64 departures() const { return departures_; }

private:
    u16 port_;
    u64 departures_ = 0;
    CounterGroup& group_;
    Counter& rx_missed_ = group_.loss(
        "rx_missed", "Frames that the network card dropped because an RX queue was full");
    Counter& rx_errors_ = group_.loss("rx_errors", "Frames that the card received damaged");
    Counter& rx_no_buffer_ = group_.loss(
        "rx_no_buffer", "Times that the network card found no free buffer for a received frame");
    Counter& tx_errors_ = group_.loss("tx_errors", "Frames that the card took but failed to send");
    Counter& rx_octets_ = group_.counter("rx_octets", "Octets that the card received");
    Counter& tx_octets_ = group_.counter("tx_octets", "Octets that the card sent");
    std::vector<u64> miss_ids_;
    std::vector<u64> damage_ids_;
    std::vector<u64> extended_ids_;
    std::vector<Counter*> extended_;
};

}  // namespace weir::drivers::dpdk
