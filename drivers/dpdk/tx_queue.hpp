#pragma once

#include <array>
#include <deque>

#include "drivers/dpdk/port.hpp"
#include "drivers/dpdk/sizes.hpp"

namespace weir::drivers::dpdk {

/// One worker's counters for the outputs of one port.
using Accounts = std::vector<std::unique_ptr<exporting::DeliveryCounters>>;

/// One worker's way out of one port: a backlog in front of its TX queue or, if the port has too
/// few, in front of a ring to a worker that has one. Frames leave in bursts, or after a short wait.
class TxQueue : Pinned {
public:
    TxQueue(Port& port, u32 worker, Accounts& deliveries, CounterGroup& counters);

    /// False if the backlog is full. The caller then keeps the frame.
    bool push(rte_mbuf* frame, const exporting::Tally& tally, u16 sink) {
        if (size() == tx_backlog) [[unlikely]] {
            return false;
        }
        backlog_[tail_++ % tx_backlog] = {.frame = frame,
                                          .octets = tally.octets,
                                          .records = tally.records,
                                          .options_records = tally.options_records,
                                          .sink = sink};
        if (size() >= burst_size && !blocked_) {
            send();
        }
        return true;
    }

    /// Returns whether frames are waiting.
    bool poll();

    /// A port that has taken nothing for a while is not waited for.
    bool is_congested() const { return size() >= tx_backlog / 4 && !is_stuck(); }

    void stop() { stopping_ = true; }
    bool has_ended() const;

private:
    u32 size() const { return tail_ - head_; }
    bool is_stuck() const;
    void send();
    u32 send_burst(const Departure* first, u32 count);
    void take_over();
    void give_up();

    Port& port_;
    u16 queue_;
    bool owns_queue_;
    rte_ring* ring_;  // null if every worker has a queue
    Accounts& deliveries_;
    Counter& frames_;
    Counter& full_;
    u32 head_ = 0;
    u32 tail_ = 0;
    u64 waiting_since_ = 0;  // in timer cycles; 0 while frames move
    bool blocked_ = false;
    bool stopping_ = false;
    bool signed_off_ = false;
    std::array<Departure, tx_backlog> backlog_{};
};

}  // namespace weir::drivers::dpdk
