// The example of CONTRIBUTING.md.
#include "process/at_least/at_least.hpp"

#include <gtest/gtest.h>

#include "test/support/batches.hpp"

namespace weir::test {
namespace {

std::unique_ptr<process::Step> at_least(const std::string& name, const std::string& value) {
    const process::StepFactory make = process::make_at_least;
    return make({.name = "at_least",
                 .children = {{.kind = Setting::Kind::string, .name = "field", .value = name},
                              {.kind = Setting::Kind::number, .name = "value", .value = value}}},
                registry());
}

TEST(AtLeast, PassesLargeFlowsAndOptionsRecordsAndCountsTheRest) {
    TestWorker worker;
    const record::Envelope envelope{.source = &worker.source()};
    const auto step = at_least("bytes", "100");
    const auto stage = step->make_stage(worker.context());
    BatchBuilder flows(worker.layout({field("interfaceName"), field("bytes", 2)}));
    for (const u64 octets : {99, 100, 0, 65535}) {
        flows.add(envelope, {text("eth0"), number(octets)});
    }
    stage->push(flows.batch());
    for (const u16 scope_count : {0, 1}) {
        stage->push(BatchBuilder(worker.layout({field("lineCardId")}, scope_count))
                        .add(envelope, {number(500)})
                        .batch());
    }

    const std::vector<CapturedRecord>& passed = worker.output.records;
    ASSERT_EQ(passed.size(), 3U);
    EXPECT_EQ(passed[0].number("bytes"), 100U);
    EXPECT_EQ(passed[1].number("bytes"), 65535U);
    EXPECT_TRUE(passed[2].layout->is_options());
    EXPECT_EQ(worker.counter("too_small"), 3U);
    EXPECT_EQ(step->describe(), "at least 100 bytes");
}

TEST(AtLeast, RefusesWhatIsNoCounter) {
    EXPECT_THROW(at_least("interfaceName", "1"), ConfigError);
    EXPECT_THROW(at_least("bites", "1"), ConfigError);
}

}  // namespace
}  // namespace weir::test
