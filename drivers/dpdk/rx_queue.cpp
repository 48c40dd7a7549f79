#include "drivers/dpdk/rx_queue.hpp"

#include <algorithm>
#include <utility>

#include "collect/session_key.hpp"
#include "net/frame.hpp"

namespace weir::drivers::dpdk {

RxQueue::RxQueue(Port& port, u32 worker, CounterGroup& counters)
    : port_(port),
      reader_(static_cast<u32>(std::ranges::find(port.readers(), worker) - port.readers().begin())),
      burst_size_(port.settings().burst),
      may_scatter_(port.settings().mtu > RTE_ETHER_MTU),
      paused_(counters.counter(
          "rx_paused",
          "Polls of the network card skipped because the queue to another worker was full")),
      handed_over_(counters.counter("rx_handed_over", "Frames passed on to another worker")) {
    const auto readers = static_cast<u32>(port.readers().size());
    if (reader_ == readers) {
        return;
    }
    for (u32 queue = reader_; queue < port.plan().rx_queues; queue += readers) {
        queues_.push_back(static_cast<u16>(queue));
    }
    outboxes_.resize(port.rx_handover.rings.size());
    for (std::vector<rte_mbuf*>& outbox : outboxes_) {
        outbox.reserve(burst_size_);
    }
}

u16 RxQueue::receive(Burst& burst) {
    if (outboxes_.empty()) [[likely]] {
        return poll_card(burst);
    }
    const u16 own = dispatch(burst);
    return static_cast<u16>(own + rte_ring_sc_dequeue_burst(port_.rx_handover.rings[reader_].get(),
                                                            reinterpret_cast<void**>(&burst[own]),
                                                            burst_size_, nullptr));
}

u16 RxQueue::read_card(Burst& burst) {
    if (queues_.empty()) {
        return 0;
    }
    next_queue_ = next_queue_ + 1 < queues_.size() ? next_queue_ + 1 : 0;
    const u16 count = rte_eth_rx_burst(port_.id(), queues_[next_queue_], burst.data(), burst_size_);
    if (may_scatter_) [[unlikely]] {
        // A frame that is too long for its first buffer is later counted as truncated.
        std::for_each_n(burst.begin(), count, rte_pktmbuf_linearize);
    }
    return count;
}

u16 RxQueue::poll_card(Burst& burst) {
    if (!stopping_) [[likely]] {
        return read_card(burst);
    }
    if (card_drained_) {
        return 0;
    }
    const u16 count = read_card(burst);
    allowance_ -= std::min<u64>(allowance_, count);
    empty_polls_ = count == 0 ? empty_polls_ + 1 : 0;
    card_drained_ = allowance_ == 0 || empty_polls_ == queues_.size();
    return count;
}

/// Leaves this worker's own frames in `burst`. While a ring is full the card is not polled, so its
/// queue takes up the slack.
u16 RxQueue::dispatch(Burst& burst) {
    dispatched_ = !hand_over();
    if (dispatched_) {
        ++paused_;
        return 0;
    }
    if (card_drained_ && std::exchange(sending_, false)) {
        port_.rx_handover.active_senders.fetch_sub(1, std::memory_order_release);
    }

    const std::span frames(burst.data(), poll_card(burst));
    for (const rte_mbuf* frame : frames) {
        rte_prefetch0(rte_pktmbuf_mtod(frame, const void*));
    }
    u16 own = 0;
    for (rte_mbuf* frame : frames) {
        if (const u32 owner = owner_of(*frame); owner == reader_) {
            burst[own++] = frame;
        } else {
            outboxes_[owner].push_back(frame);
        }
    }
    dispatched_ = own != frames.size();
    if (dispatched_) {
        handed_over_ += frames.size() - own;
        hand_over();
    }
    return own;
}

u32 RxQueue::owner_of(const rte_mbuf& frame) {
    net::UdpDatagram udp;
    const net::Verdict verdict = net::parse_udp(net::Link::ethernet, octets_of(frame), udp);
    if (verdict != net::Verdict::udp && verdict != net::Verdict::fragment) {
        return reader_;
    }
    const u32 by_hash = collect::owner_of(udp.source.address, static_cast<u32>(outboxes_.size()));
    if (!port_.exporter_owners) {
        return by_hash;
    }
    // Some cards put all fragments in the first queue, whose reader must not end up owning all.
    return port_.exporter_owners->owner_of(udp.source.address,
                                           verdict == net::Verdict::udp ? reader_ : by_hash);
}

/// Returns whether every outbox is empty.
bool RxQueue::hand_over() {
    bool all = true;
    for (std::size_t owner = 0; owner < outboxes_.size(); ++owner) {
        if (std::vector<rte_mbuf*>& outbox = outboxes_[owner]; !outbox.empty()) {
            const unsigned taken = rte_ring_mp_enqueue_burst(
                port_.rx_handover.rings[owner].get(), reinterpret_cast<void* const*>(outbox.data()),
                static_cast<unsigned>(outbox.size()), nullptr);
            outbox.erase(outbox.begin(), outbox.begin() + taken);
            all &= outbox.empty();
        }
    }
    return all;
}

bool RxQueue::ring_is_drained() const {
    const Handover& handover = port_.rx_handover;
    return handover.active_senders.load(std::memory_order_acquire) == 0 &&
           rte_ring_empty(handover.rings[reader_].get()) != 0;
}

}  // namespace weir::drivers::dpdk
