#include "drivers/dpdk/tx_queue.hpp"

#include <gtest/gtest.h>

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

// One test, as a process can start the EAL only once.
TEST(TxQueue, WaitsForAFullQueueOrALinkAndCountsWhatADeadQueueLoses) {
    const config::Config config{.ports = {{.name = "p0", .device = "net_null0"}}};
    const Eal eal(config, std::vector<std::string>{"--no-huge"});
    CounterRegistry counters;
    CounterGroup& group = counters.group({});
    Port port(config.ports[0], {0}, 1, group);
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
