#pragma once

#include <array>
#include <span>
#include <vector>

#include "drivers/dpdk/port.hpp"
#include "drivers/dpdk/sizes.hpp"

namespace weir::drivers::dpdk {

/// Where one worker gets its frames of one port: its own RX queue and, if the card cannot steer by
/// address, a ring that the other readers fill. Each frame lies in one buffer.
class RxQueue : Pinned {
public:
    /// Room for one from the card and one from the ring.
    using Burst = std::array<rte_mbuf*, 2 * std::size_t{config::Port::largest_burst}>;

    RxQueue(Port& port, u32 worker, CounterGroup& counters);

    u16 receive(Burst& burst);

    /// Straight from the card, whoever they belong to. For after the end.
    u16 read_card(Burst& burst);

    /// Whether the last call moved frames to other workers.
    bool dispatched() const { return dispatched_; }

    /// From now on it takes no more than the card had queued.
    void stop() {
        const u64 queued = queued_frames(port_.settings(), port_.settings().rx_descriptors);
        allowance_ = std::min(allowance_, 4 * queued * queues_.size());
        stopping_ = true;
    }
    bool has_ended() const { return card_drained_ && (outboxes_.empty() || ring_is_drained()); }

private:
    u16 poll_card(Burst& burst);
    u16 dispatch(Burst& burst);
    u32 owner_of(const rte_mbuf& frame);
    bool hand_over();
    bool ring_is_drained() const;

    Port& port_;
    u32 reader_;  // this worker's place among the port's readers, or their number
    u16 burst_size_;
    bool may_scatter_;
    std::vector<u16> queues_;
    std::size_t next_queue_ = 0;
    std::size_t empty_polls_ = 0;
    u64 allowance_ = ~u64{0};
    bool stopping_ = false;
    bool card_drained_ = false;
    bool sending_ = true;
    bool dispatched_ = false;
    std::vector<std::vector<rte_mbuf*>> outboxes_;  // by reader
    Counter& paused_;
    Counter& handed_over_;
};

}  // namespace weir::drivers::dpdk
