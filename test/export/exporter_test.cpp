#include "export/exporter.hpp"

#include <gtest/gtest.h>

#include "test/support/memory_sink.hpp"
#include "test/support/messages.hpp"
#include "test/support/random.hpp"

namespace weir::test {
namespace {

class ExporterTest : public testing::Test {
protected:
    /// Gives all that has been sent to a second collector.
    void deliver() {
        flushes.run(never);
        collector.receive(std::exchange(sink.messages, {}));
    }

    TestWorker near;
    TestWorker far;
    MemorySink sink;
    exporting::FlushSchedule flushes;
    exporting::SharedOutput shared;
    record::Anonymizers anonymizers;
    record::DomainRegistry domains;
    exporting::StatedRates stated_rates;
    exporting::Exporter exporter{{.origin = exporting::OriginMode::none},
                                 sink,
                                 shared,
                                 {.now = near.now,
                                  .layouts = near.layouts,
                                  .flushes = flushes,
                                  .domains = domains,
                                  .stated_rates = stated_rates,
                                  .anonymizers = anonymizers},
                                 near.counters.group({"output"})};
    TestInput input{near, exporter};
    TestInput collector{far, far.output, {.policy = {.max_templates = 65000}}};
};

TEST_F(ExporterTest, EveryRecordArrivesReadableOrIsCountedAsDropped) {
    Random random(4);
    sink.refuses = [&] { return random.below(3) == 0; };
    u64 sent = 0;
    for (int round = 0; round < 400; ++round) {
        const auto width = static_cast<u16>(1 + random.below(8));
        const auto id = static_cast<u16>(256 + random.below(3));
        Octets records;
        for (u64 count = 1 + random.below(90); count > 0; --count, ++sent) {
            append_uint(records, width, 42);
        }
        input.receive(
            {message({template_set(id, {field("octetDeltaCount", width)}), set(id, records)},
                     static_cast<u32>(random.below(40)))});
    }
    deliver();
    EXPECT_GT(sink.dropped_records, 0U);
    EXPECT_EQ(shared.losses.totals().flows, sink.dropped_records);
    EXPECT_EQ(shared.losses.totals().octets, 42 * sink.dropped_records);
    EXPECT_EQ(far.output.records.size() + sink.dropped_records, sent);
    EXPECT_EQ(collector.counter("sets_held") + collector.counter("templates_changed"), 0U);
    for (const CapturedRecord& record : far.output.records) {
        ASSERT_EQ(record.number("octetDeltaCount"), 42U);
    }
}

TEST_F(ExporterTest, ALostTemplateIsRepeatedThoughItsExporterHasGivenItUp) {
    sink.refuses = [is_first = true]() mutable { return std::exchange(is_first, false); };
    const record::Source& source = near.source("192.0.2.1", 7);
    for (int round = 0; round < 2; ++round) {
        exporter.push(BatchBuilder(near.layout({field("octetDeltaCount")}))
                          .add({.source = &source, .template_id = 300}, {number(1)})
                          .batch());
        deliver();
    }
    EXPECT_EQ(sink.dropped_records, 1U);
    EXPECT_EQ(far.output.records.size(), 1U);
}

TEST_F(ExporterTest, EndlessRedefinitionsStayWithinTheMap) {
    constexpr u16 layouts = exporting::TemplateMap::capacity + 100;
    for (u16 id = 1; id <= layouts; ++id) {
        input.receive({message(
            {template_set(256, {{.element = {9, id}, .length = 2}}), set(256, number(id, 2))})});
    }
    deliver();
    EXPECT_EQ(near.counters.total({"output"}, "templates_evicted"), 100U);
    ASSERT_EQ(far.output.records.size(), layouts);
    for (const CapturedRecord& record : far.output.records) {
        ASSERT_EQ(load_uint(record.octets), record.layout->fields()[0].element.id);
    }
}

TEST_F(ExporterTest, OnlyTheRecordThatExceedsAMessageIsLeftOut) {
    Octets records;
    for (const std::size_t size : {10, 277, 278, 20}) {
        ipfix::append_variable(records, Octets(size, 'x'));
    }
    input.receive({message({template_set(256, {field("interfaceName")}), set(256, records)})});
    deliver();
    EXPECT_EQ(near.counters.total({"output"}, "oversize_records"), 1U);
    ASSERT_EQ(far.output.records.size(), 3U);
    EXPECT_EQ(far.output.records[1].value("interfaceName").size(), 277U);
}

TEST_F(ExporterTest, AnIdleStreamIsRefreshedOnTime) {
    input.receive({message({template_set(256, {field("octetDeltaCount", 1)}), set(256, {1})})});
    deliver();
    for (const auto& [wait, templates] : {std::pair<Millis, u64>{minute - 1, 1}, {1, 2}, {1, 2}}) {
        near.now.steady += wait;
        exporter.refresh();
        deliver();
        EXPECT_EQ(collector.counter("templates"), templates);
    }
}

TEST_F(ExporterTest, ASequenceRunsOnWhenItsDomainComesBack) {
    const ipfix::LayoutPtr layout = near.layout({field("octetDeltaCount")});
    for (u32 life = 0; life < 3; ++life) {
        const record::Source& source = near.source("192.0.2.1", 7);
        exporter.push(BatchBuilder(layout).add({.source = &source}, {number(1)}).batch());
        exporter.retire(source);
        EXPECT_EQ(ipfix::Header::load(sink.messages.back().data()).sequence, life);
    }
}

TEST_F(ExporterTest, AnIdRestsForThreeRefreshesBeforeItGetsAnotherMeaning) {
    const auto id_in_a_session = [&](const char* name) {
        const record::Source& source = near.source("192.0.2.1", 7);
        exporter.push(BatchBuilder(near.layout({field(name)}))
                          .add({.source = &source, .template_id = 256}, {number(1)})
                          .batch());
        exporter.retire(source);
        return load16(&sink.messages.back()[ipfix::header_size]);
    };
    EXPECT_EQ(id_in_a_session("octetDeltaCount"), 256);
    EXPECT_EQ(id_in_a_session("octetDeltaCount"), 256);
    EXPECT_EQ(id_in_a_session("packetDeltaCount"), 60000);
    EXPECT_EQ(id_in_a_session("flowId"), 60001);
    near.now.steady += (3 * minute) - 1;
    EXPECT_EQ(id_in_a_session("packetDeltaCount"), 60000);
    near.now.steady += 1;
    EXPECT_EQ(id_in_a_session("packetDeltaCount"), 256);
}

TEST(SharedOutput, KeepsOnlySoManyRestingIds) {
    TestWorker worker;
    const ipfix::LayoutPtr layout = worker.layout({field("flowId")});
    exporting::RestingIds ids;
    for (u16 id = 256; id < 5000; ++id) {
        ids.add(id, *layout, id);
    }
    const ipfix::LayoutPtr other = worker.layout({field("vlanId")});
    EXPECT_FALSE(ids.bars(903, *other, 0));
    EXPECT_TRUE(ids.bars(904, *other, 0));

    exporting::SharedOutput shared;
    for (u32 domain = 1; domain <= 16; ++domain) {
        shared.park_ids(domain, ids);
    }
    EXPECT_EQ(shared.resume_ids(1).size(), 4096U);
    shared.park_ids(17, ids);
    EXPECT_EQ(shared.resume_ids(2).size(), 4096U);
    shared.park_ids(18, ids);
    shared.park_ids(19, ids);
    EXPECT_EQ(shared.resume_ids(3).size(), 0U);
    EXPECT_EQ(shared.resume_ids(19).size(), 4096U);
}

}  // namespace
}  // namespace weir::test
