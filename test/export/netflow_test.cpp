#include <gtest/gtest.h>

#include "export/exporter.hpp"
#include "format/netflow/converter.hpp"
#include "format/netflow/framing.hpp"
#include "format/netflow/framing_sink.hpp"
#include "test/support/memory_sink.hpp"
#include "test/support/messages.hpp"
#include "test/support/random.hpp"

namespace weir::test {
namespace {

using exporting::Format;

/// An output on a port, which frames its messages in place.
class NetflowTest : public testing::TestWithParam<Format> {
protected:
    std::unique_ptr<exporting::Sink> make_sink() {
        auto made = std::make_unique<MemorySink>();
        made->own_traits = format::netflow::fit(GetParam(), made->own_traits);
        port = made.get();
        return format::netflow::frame_for(GetParam(), std::move(made));
    }

    TestWorker near;
    TestWorker far;
    MemorySink* port = nullptr;
    std::unique_ptr<exporting::Sink> sink = make_sink();
    exporting::FlushSchedule flushes;
    exporting::SharedOutput shared;
    record::Anonymizers anonymizers;
    record::DomainRegistry domains;
    exporting::StatedRates stated_rates;
    exporting::Exporter exporter{{.format = GetParam(), .origin = exporting::OriginMode::none},
                                 *sink,
                                 shared,
                                 {.now = near.now,
                                  .layouts = near.layouts,
                                  .flushes = flushes,
                                  .domains = domains,
                                  .stated_rates = stated_rates,
                                  .anonymizers = anonymizers},
                                 near.counters.group({"output"})};
    std::unique_ptr<process::Stage> converter =
        format::netflow::make_converter(near.context().leading_to(exporter), exporter.state());
    TestInput input{near, *converter};
    TestInput collector{far, far.output};
};

TEST_P(NetflowTest, WhatAPortRefusesIsCountedAndLeavesAGap) {
    Random random(5);
    u64 sent = 0;
    const auto send = [&](u16 width, u64 count) {
        Octets records;
        for (sent += count; count > 0; --count) {
            append_uint(records, width, 42);
        }
        const u16 id = 256 + width;
        input.receive(
            {message({template_set(id, {field("octetDeltaCount", width)}), set(id, records)})});
    };
    const auto send_surely = [&] {
        port->refuses = [] { return false; };
        for (u16 width = 1; width <= 8; ++width) {
            send(width, 1);
        }
        flushes.run(never);
    };
    send_surely();
    port->refuses = [&] { return random.below(3) == 0; };
    for (int round = 0; round < 200; ++round) {
        send(static_cast<u16>(1 + random.below(8)), 1 + random.below(40));
    }
    send_surely();
    collector.receive(port->messages);

    EXPECT_GT(port->dropped_records, 0U);
    EXPECT_EQ(shared.losses.totals().octets, 42 * port->dropped_records);
    EXPECT_EQ(far.output.records.size() + port->dropped_records, sent);
    if (GetParam() == Format::netflow9) {
        EXPECT_EQ(collector.counter("missed_messages"), port->dropped_messages);
    } else {
        EXPECT_EQ(collector.counter("missed_records"), port->dropped_records);
    }
}

INSTANTIATE_TEST_SUITE_P(Versions, NetflowTest,
                         testing::Values(Format::netflow9, Format::netflow5));

TEST(SharedOutput, DomainsShareAnIdOnlyWhenNoneIsFree) {
    constexpr u32 largest = 15;
    exporting::SharedOutput shared;
    const auto claim = [&] { return shared.claim_domain({}, 1000, 1000, largest); };
    std::set<u32> claimed;
    for (u32 count = 0; count <= largest; ++count) {
        const auto [domain, is_shared] = claim();
        EXPECT_TRUE(domain <= largest && !is_shared && claimed.insert(domain).second);
    }
    const auto extra = claim();
    EXPECT_TRUE(extra.is_shared);
    shared.release_domain({}, extra.domain);
    shared.release_domain({}, extra.domain ^ 1);
    EXPECT_EQ(claim().domain, extra.domain ^ 1);
}

}  // namespace
}  // namespace weir::test
