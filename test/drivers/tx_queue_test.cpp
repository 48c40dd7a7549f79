#include "drivers/dpdk/tx_queue.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <thread>

#include "drivers/dpdk/eal.hpp"

namespace weir::drivers::dpdk {
namespace {

/// Stands in for a card whose queue takes only so many more frames.
u16 take_some(u16 /*port*/, u16 /*queue*/, rte_mbuf** /*frames*/, u16 count, void* room) {
    const u32 taken = std::min<u32>(count, *static_cast<u32*>(room));
    *static_cast<u32*>(room) -= taken;
    return static_cast<u16>(taken);
}

/// Stands in for a bond with one full member, which would get the frames of odd length. Like that
/// driver, it hands those back at the end of the burst.
u16 take_even(u16 /*port*/, u16 /*queue*/, rte_mbuf** frames, u16 count, void* /*unused*/) {
    const auto is_even = [](const rte_mbuf* frame) { return frame->pkt_len % 2 == 0; };
    return static_cast<u16>(std::stable_partition(frames, frames + count, is_even) - frames);
}

u16 note_lengths(u16 /*port*/, u16 /*queue*/, rte_mbuf** frames, u16 count, void* lengths) {
    std::transform(frames, frames + count,
                   std::back_inserter(*static_cast<std::vector<u32>*>(lengths)),
                   [](const rte_mbuf* frame) { return frame->pkt_len; });
    return count;
}

/// Each frame has as many records as octets.
void check_a_bond_with_a_full_member(Port& port, TxQueue& queue, const CounterRegistry& counters) {
    std::vector<u32> sent;
    const rte_eth_rxtx_callback* bond = rte_eth_add_tx_callback(port.id(), 0, take_even, nullptr);
    const rte_eth_rxtx_callback* wire = rte_eth_add_tx_callback(port.id(), 0, note_lengths, &sent);
    const u64 before = counters.total({}, "records");
    for (u16 length = 1; length <= 6; ++length) {
        rte_mbuf* const frame = rte_pktmbuf_alloc(port.tx_pool());
        frame->pkt_len = length;
        queue.push(frame, {.records = length}, 0);
    }
    while (sent.empty()) {
        queue.poll();
    }
    EXPECT_EQ(counters.total({}, "records") - before, 2U + 4 + 6);

    rte_eth_remove_tx_callback(port.id(), 0, bond);
    queue.poll();
    EXPECT_EQ(counters.total({}, "records") - before, 21U);
    EXPECT_EQ(sent, (std::vector<u32>{2, 4, 6, 1, 3, 5}));
    rte_eth_remove_tx_callback(port.id(), 0, wire);
}

// One test, as a process can start the EAL only once.
TEST(TxQueue, WaitsForAFullQueueOrALinkAndCountsWhatADeadQueueLoses) {
    const config::Config config{.ports = {{.name = "p0", .devices = {{.devargs = "net_null0"}}}}};
    const Eal eal(config, std::vector<std::string>{"--no-huge"});
    CounterRegistry counters;
    CounterGroup& group = counters.group({});
    Port port(config.ports[0], {0}, 1, counters);
    u32 room = 100;
    const rte_eth_rxtx_callback* callback = rte_eth_add_tx_callback(port.id(), 0, take_some, &room);
    const u32 buffers = rte_mempool_avail_count(port.tx_pool());

    Accounts accounts;
    accounts.push_back(
        std::make_unique<exporting::DeliveryCounters>(exporting::DeliveryCounters{group}));
    TxQueue queue(port, 0, accounts, group.unnamed(), group);
    const auto count_refused = [&](u32 messages) {
        u32 refused = 0;
        for (; messages > 0; --messages) {
            if (rte_mbuf* frame = rte_pktmbuf_alloc(port.tx_pool());
                !queue.push(frame, {.octets = 20, .records = 1}, 0)) {
                rte_pktmbuf_free(frame);
                ++refused;
            }
        }
        return refused;
    };

    EXPECT_EQ(count_refused(100 + tx_backlog + 7), 7U);
    EXPECT_TRUE(queue.is_congested());
    EXPECT_EQ(counters.total({}, "tx_full"), 1U);
    EXPECT_EQ(counters.total({}, "records"), 100U);

    room = tx_backlog;
    port.is_forwarded = false;
    queue.poll();
    EXPECT_FALSE(queue.is_congested());
    EXPECT_EQ(counters.total({}, "records"), 100U);

    port.is_forwarded = true;
    queue.poll();
    EXPECT_EQ(counters.total({}, "records"), 100 + tx_backlog);

    room = 100;
    check_a_bond_with_a_full_member(port, queue, counters);

    room = 0;
    EXPECT_EQ(count_refused(5), 0U);
    for (queue.stop(); !queue.has_ended(); queue.poll()) {
        std::this_thread::yield();
    }
    EXPECT_EQ(counters.total({}, "dropped_records"), 5U);
    EXPECT_EQ(rte_mempool_avail_count(port.tx_pool()), buffers);
    rte_eth_remove_tx_callback(port.id(), 0, callback);
}

}  // namespace
}  // namespace weir::drivers::dpdk
