#pragma once

#include <array>
#include <memory>
#include <vector>

#include "drivers/dpdk/port.hpp"
#include "drivers/dpdk/sizes.hpp"
#include "export/sink.hpp"

namespace weir::drivers::dpdk {

/// A frame on its way out, with what to count once its fate is known.
struct Departure {
    /// For a fragment, as the last of its datagram counts for all.
    static constexpr u16 no_account = 0xFFFF;

    rte_mbuf* frame;
    u16 octets;
    u16 records;
    u16 options_records;
    u16 account;

    exporting::Tally tally() const {
        return {.octets = octets, .records = records, .options_records = options_records};
    }
};

/// One worker's counters for the outputs of one port.
using Accounts = std::vector<std::unique_ptr<exporting::DeliveryCounters>>;

/// One worker's way out of one port: a backlog in front of its TX queue or, if the port has too
/// few, in front of a ring to a worker that has one. Frames leave in bursts, or after a short wait.
class TxQueue : Pinned {
public:
    /// `frames` counts those that the card takes.
    TxQueue(Port& port, u32 worker, Accounts& accounts, Counter& frames, CounterGroup& counters);

    /// False if the backlog is full. The caller then keeps the frame.
    bool push(rte_mbuf* frame, const exporting::Tally& tally, u16 account) {
        if (is_full()) [[unlikely]] {
            return false;
        }
        backlog_[tail_++ % tx_backlog] = {.frame = frame,
                                          .octets = tally.octets,
                                          .records = tally.records,
                                          .options_records = tally.options_records,
                                          .account = account};
        if (size() >= burst_size_ && !blocked_) {
            send();
        }
        return true;
    }

    /// Ahead of the backlog, for a worker that has a queue. False if it must be tried again.
    bool send_copy(Bytes octets);

    /// Returns whether frames are waiting.
    bool poll();

    bool is_full() const { return size() == tx_backlog; }
    bool has_room() const { return size() < tx_backlog / 4; }
    /// Whether the link is not yet of use, or the card has taken nothing for a while.
    bool is_stuck() const;
    bool is_congested() const { return !has_room() && !is_stuck(); }
    bool is_blocked() const { return blocked_; }

    void stop() { stopping_ = true; }
    /// Not before all workers have stopped, as they may need this one's queues until then.
    bool has_ended() const;

private:
    u32 size() const { return tail_ - head_; }
    bool is_forwarded() const { return port_.is_forwarded.load(std::memory_order_relaxed); }
    void send();
    u32 send_burst(Departure* first, u32 count);
    void take_over();
    void give_up();

    Port& port_;
    u16 queue_;
    u16 burst_size_;
    bool owns_queue_;
    bool carries_lacp_;
    rte_ring* ring_;  // null if every worker has a queue
    Accounts& accounts_;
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
