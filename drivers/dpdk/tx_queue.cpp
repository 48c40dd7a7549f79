#include "drivers/dpdk/tx_queue.hpp"

#include <rte_cycles.h>

#include <algorithm>
#include <utility>

namespace weir::drivers::dpdk {
namespace {

constexpr u64 flush_microseconds = 100;
constexpr u64 stuck_microseconds = 2'000'000;

bool has_passed(u64 microseconds, u64 since) {
    return rte_get_timer_cycles() - since >= microseconds * (rte_get_timer_hz() / 1'000'000);
}

/// A card leaves the last frames of a burst unsent, but a bond those of whichever member is full.
/// They keep their order.
void move_to_back(std::span<Departure> burst, std::span<rte_mbuf* const> unsent) {
    if (std::ranges::equal(burst.last(unsent.size()), unsent, {}, &Departure::frame)) {
        return;
    }
    auto back = burst.rbegin();
    for (auto each = burst.rbegin(); each != burst.rend(); ++each) {
        if (std::ranges::find(unsent, each->frame) != unsent.end()) {
            std::iter_swap(each, back++);
        }
    }
}

}  // namespace

TxQueue::TxQueue(Port& port, u32 worker, Accounts& accounts, Counter& frames,
                 CounterGroup& counters)
    : port_(port),
      queue_(static_cast<u16>(worker % port.plan().tx_queues)),
      burst_size_(port.settings().burst),
      owns_queue_(worker < port.plan().tx_queues),
      carries_lacp_(worker == 0 && port.speaks_lacp()),
      ring_(port.tx_handover.rings.empty() ? nullptr : port.tx_handover.rings[queue_].get()),
      accounts_(accounts),
      frames_(frames),
      full_(counters.counter("tx_full", "Times that the TX queue filled up, and frames waited")) {}

bool TxQueue::send_copy(Bytes octets) {
    rte_mbuf* frame = rte_pktmbuf_alloc(port_.tx_pool());
    if (frame == nullptr) {
        return false;
    }
    std::ranges::copy(octets, rte_pktmbuf_mtod(frame, u8*));
    frame->pkt_len = frame->data_len = static_cast<u16>(octets.size());
    if (rte_eth_tx_burst(port_.id(), queue_, &frame, 1) == 1) {
        ++port_.host_frames;
        return true;
    }
    rte_pktmbuf_free(frame);
    return false;
}

bool TxQueue::poll() {
    if (carries_lacp_) [[unlikely]] {
        rte_eth_tx_burst(port_.id(), queue_, nullptr, 0);  // the driver's frames leave only so
    }
    if (owns_queue_ && ring_ != nullptr) {
        take_over();
    }
    if (size() != 0) {
        waiting_since_ = waiting_since_ == 0 ? rte_get_timer_cycles() : waiting_since_;
        if (blocked_ || stopping_ || size() >= burst_size_ ||
            has_passed(flush_microseconds, waiting_since_)) {
            send();
        }
    }
    // Only the worker at the card gives up; it then empties the others' ring too.
    if (stopping_ && owns_queue_ && is_stuck()) {
        give_up();
    }
    if (stopping_ && size() == 0 && !std::exchange(signed_off_, true)) {
        port_.tx_handover.active_senders.fetch_sub(1, std::memory_order_release);
    }
    return size() != 0 && !is_stuck();
}

bool TxQueue::is_stuck() const {
    return !is_forwarded() ||
           (blocked_ && waiting_since_ != 0 && has_passed(stuck_microseconds, waiting_since_));
}

void TxQueue::send() {
    if (owns_queue_ && !is_forwarded()) [[unlikely]] {
        blocked_ = true;
        waiting_since_ = 0;
        return;
    }
    while (size() != 0) {
        const u32 start = head_ % tx_backlog;
        const u32 count = std::min({size(), u32{burst_size_}, tx_backlog - start});
        const u32 sent = owns_queue_
                             ? send_burst(&backlog_[start], count)
                             : rte_ring_mp_enqueue_burst_elem(ring_, &backlog_[start],
                                                              sizeof(Departure), count, nullptr);
        head_ += sent;
        waiting_since_ = sent == 0 ? waiting_since_ : 0;
        if (sent < count) {
            full_ += std::exchange(blocked_, true) ? 0 : 1;
            return;
        }
    }
    blocked_ = false;
}

u32 TxQueue::send_burst(Departure* first, u32 count) {
    std::array<rte_mbuf*, config::Port::largest_burst> frames;
    std::transform(first, first + count, frames.begin(),
                   [](const Departure& each) { return each.frame; });
    const u16 sent = rte_eth_tx_burst(port_.id(), queue_, frames.data(), static_cast<u16>(count));
    if (sent < count) [[unlikely]] {
        move_to_back({first, count}, std::span(frames).subspan(sent, count - sent));
    }
    for (const Departure& departure : std::span(first, sent)) {
        if (departure.account != Departure::no_account) [[likely]] {
            accounts_[departure.account]->sent(departure.tally());
        }
    }
    frames_ += sent;
    return sent;
}

/// Leaves most of the backlog to this worker's own frames.
void TxQueue::take_over() {
    if (has_room()) {
        const u32 start = tail_ % tx_backlog;
        tail_ +=
            rte_ring_sc_dequeue_burst_elem(ring_, &backlog_[start], sizeof(Departure),
                                           std::min(tx_backlog / 8, tx_backlog - start), nullptr);
    }
}

void TxQueue::give_up() {
    for (; size() != 0; ++head_) {
        const Departure& departure = backlog_[head_ % tx_backlog];
        if (departure.account != Departure::no_account) {
            accounts_[departure.account]->dropped(departure.tally());
        }
        rte_pktmbuf_free(departure.frame);
    }
}

bool TxQueue::has_ended() const {
    return port_.tx_handover.active_senders.load(std::memory_order_acquire) == 0 && size() == 0 &&
           (!owns_queue_ || ring_ == nullptr || rte_ring_empty(ring_) != 0);
}

}  // namespace weir::drivers::dpdk
