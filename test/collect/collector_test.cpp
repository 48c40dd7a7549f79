#include <gtest/gtest.h>

#include <algorithm>
#include <tuple>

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

/// Zeros behind a message keep it off the short way, and change nothing else but "octets".
TEST_F(CollectorTest, TheShortWayDoesWhatTheGeneralOneDoes) {
    const collect::Settings settings{.policy = {.template_lifetime = minute}};
    TestWorker other;
    TestInput short_way(worker, worker.output, settings);
    TestInput general_way(other, other.output, settings);
    const Octets templates =
        join({narrow, wide, template_set(264, {field("octetDeltaCount", 5)}),
              template_set(258, {field("interfaceName")}),
              template_set(259, {field("lineCardId", 1), field("samplingInterval", 1)}, 1),
              template_set(260, {field("samplingInterval", 1), field("octetDeltaCount", 1)})});
    Random random(4);
    for (u32 round = 0; round < 3000; ++round) {
        Octets sets = random.below(20) == 0 ? templates : Octets();
        for (u64 left = random.below(1 + random.below(11)); left > 0; --left) {
            constexpr auto usual = std::to_array<u16>({256, 257, 264});
            const u64 id = random.below(8) == 0 ? 255 + random.below(7) : usual[random.below(3)];
            append_bytes(sets, set(id, random.octets(random.below(40))));
        }
        if (!sets.empty() && random.below(20) == 0) {
            sets[random.below(4)] = static_cast<u8>(random.below(4));
        }
        const Octets datagram = message({sets}, random.below(2), round * random.below(9));
        const std::string_view from = random.below(2) == 0 ? "192.0.2.1:1" : "192.0.2.1:2";
        short_way.receive({datagram}, from);
        general_way.receive({join({datagram, {0}})}, from);
        const Millis pause = random.below(200) == 0 ? 2 * minute : 1;
        short_way.pass(pause);
        general_way.pass(pause);
    }
    for (const char* name :
         {"messages", "records", "options_records", "malformed_length", "missed_records",
          "reordered_messages", "skewed_messages", "sessions_expired"}) {
        EXPECT_NE(short_way.counter(name), 0U) << name;
        EXPECT_EQ(short_way.counter(name), general_way.counter(name)) << name;
    }
    const auto essence = [](const CapturedRecord& each) {
        return std::tuple(each.octets, each.layout->definition().size(), each.envelope.template_id,
                          each.envelope.export_time);
    };
    EXPECT_TRUE(
        std::ranges::equal(worker.output.records, other.output.records, {}, essence, essence));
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
