#include "drivers/dpdk/port_transmitter.hpp"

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

void run_to_the_end(PortTransmitter& transmitter) {
    for (transmitter.stop(); !transmitter.has_ended(); transmitter.poll()) {
        std::this_thread::yield();
    }
}

// One test, as a process can start the EAL only once.
TEST(PortTransmitter, WaitsForAFullQueueAndCountsWhatADeadOneLoses) {
    const config::Config config{.ports = {{.name = "p0", .device = "net_null0"}}};
    const config::Output output{{.endpoint = net::Endpoint::parse("192.0.2.1", 1)}};
    const Eal eal(config, std::vector<std::string>{"--no-huge"});
    CounterRegistry counters;
    Port port(config.ports[0], 1, counters.group({}));
    u32 room = 100;
    const rte_eth_rxtx_callback* callback = rte_eth_add_tx_callback(port.id(), 0, take_some, &room);
    const u32 buffers = rte_mempool_avail_count(port.tx_pool());

    PortTransmitter transmitter(port, 0, counters.group({}));
    const auto owned = transmitter.make_sink(output, 0, counters);
    exporting::Sink& sink = *owned;
    const auto send = [&](u32 messages) {
        for (; messages > 0; --messages) {
            const exporting::MessageBuffer buffer = sink.acquire(20);
            if (const exporting::Tally tally{.octets = 20, .records = 1};
                !sink.send(buffer, tally)) {
                sink.drop(buffer, tally);
            }
        }
    };

    send(100 + tx_backlog + 7);
    EXPECT_TRUE(transmitter.is_congested());
    EXPECT_EQ(counters.total({}, "tx_full"), 1U);
    EXPECT_EQ(counters.total({}, "records"), 100U);
    EXPECT_EQ(counters.total({}, "dropped_records"), 7U);

    room = tx_backlog;
    transmitter.poll();
    EXPECT_FALSE(transmitter.is_congested());
    EXPECT_EQ(counters.total({}, "records"), 100 + tx_backlog);

    send(5);
    run_to_the_end(transmitter);
    EXPECT_EQ(counters.total({}, "dropped_records"), 12U);
    EXPECT_EQ(rte_mempool_avail_count(port.tx_pool()), buffers);
    rte_eth_remove_tx_callback(port.id(), 0, callback);
}

}  // namespace
}  // namespace weir::drivers::dpdk
