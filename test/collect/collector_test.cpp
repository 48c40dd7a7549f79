#include <gtest/gtest.h>

#include "test/support/messages.hpp"
#include "test/support/random.hpp"

namespace weir::test {
namespace {

class CollectorTest : public testing::Test {
protected:
    std::vector<u64> octets() const {
        std::vector<u64> values;
        values.reserve(worker.output.records.size());
        for (const CapturedRecord& record : worker.output.records) {
            values.push_back(record.number("octetDeltaCount"));
        }
        return values;
    }

    const Octets narrow = template_set(256, {field("octetDeltaCount", 1)});
    const Octets wide = template_set(257, {field("octetDeltaCount", 2)});
    TestWorker worker;
    TestInput input{worker, worker.output, {.policy = {.hold = 0}}};
};

TEST_F(CollectorTest, BatchesSpanDatagramsButKeepEachExportersOrder) {
    input.receive({message({narrow, wide, set(256, {1})}),
                   message({set(256, {2}), set(257, {0, 3})}), message({set(256, {4})})});
    EXPECT_EQ(octets(), (std::vector<u64>{1, 2, 3, 4}));
    EXPECT_EQ(worker.output.batches, 3U);
}

TEST_F(CollectorTest, TheLargestMessageIsSplitIntoBatches) {
    input.receive({message({narrow}), message({set(256, Octets(ipfix::largest_record, 9))})});
    EXPECT_EQ(octets(), std::vector<u64>(ipfix::largest_record, 9));
}

TEST_F(CollectorTest, ARedefinitionActsBetweenTheSetsAroundIt) {
    input.receive({message({narrow, set(256, {1, 2}),
                            template_set(256, {field("octetDeltaCount", 2)}), set(256, {1, 2})})});
    EXPECT_EQ(octets(), (std::vector<u64>{1, 2, 258}));
    EXPECT_EQ(input.counter("templates_changed"), 1U);
}

TEST_F(CollectorTest, AMalformedMessageLeavesNoTrace) {
    input.receive({message({narrow})});
    const Octets redefinition = template_set(256, {field("octetDeltaCount", 2)});
    const Octets strings = template_set(300, {field("interfaceName")});
    input.receive({message({set(256, {1}), redefinition, {1, 0, 0, 3}}),
                   message({set(256, {1}), redefinition, strings, set(300, {5, 'a'})}),
                   message({set(256, {7, 8})})});
    EXPECT_EQ(octets(), (std::vector<u64>{7, 8}));
    EXPECT_EQ(input.counter("malformed_length"), 1U);
    EXPECT_EQ(input.counter("malformed_record"), 1U);
}

TEST_F(CollectorTest, MutatedMessagesAreDecodedOrCounted) {
    const Octets sound =
        message({template_set(256, {field("9/1"), field("octetDeltaCount", 2)}),
                 template_set(257, {field("lineCardId"), field("interfaceName")}, 1),
                 set(256, {2, 'a', 'b', 0, 1, 255, 0, 1, 'c', 0, 2}), set(257, {0, 0, 0, 1, 0})});
    Random random(3);
    constexpr u64 rounds = 5000;
    for (u64 round = 0; round < rounds; ++round) {
        Octets mutant = sound;
        for (u64 flips = 1 + random.below(3); flips > 0; --flips) {
            mutant[16 + random.below(mutant.size() - 16)] =
                static_cast<u8>(random.below(256) >> random.below(8));
        }
        input.receive({mutant});
    }
    EXPECT_EQ(input.counter("messages") + input.counter("malformed_length") +
                  input.counter("malformed_record"),
              rounds);
    EXPECT_EQ(input.counter("records") + input.counter("options_records"),
              worker.output.records.size());
    for (const CapturedRecord& record : worker.output.records) {
        ASSERT_EQ(record.layout->measure(record.octets), record.octets.size());
    }
}

TEST_F(CollectorTest, LimitsHoldAndSilentSessionsMakeRoom) {
    TestInput small(
        worker, worker.output,
        {.policy = {.template_lifetime = minute, .max_templates = 1}, .max_exporters = 1});
    small.receive({message({narrow, wide}), message({narrow}, 2)});
    EXPECT_EQ(small.counter("over_template_limit"), 1U);
    EXPECT_EQ(small.counter("over_exporter_limit"), 1U);
    small.pass(minute);
    EXPECT_EQ(small.retired, 0U);
    small.pass(1);
    EXPECT_EQ(small.retired, 1U);
    small.receive({message({narrow, set(256, {5})}, 2)});
    EXPECT_EQ(octets(), std::vector<u64>{5});
}

}  // namespace
}  // namespace weir::test
