#include "deliver/backlog.hpp"

#include <gtest/gtest.h>

#include <set>

#include "test/support/messages.hpp"
#include "test/support/random.hpp"

namespace weir::test {
namespace {

/// A backlog with room for a few messages, and what a courier does with it.
class BacklogTest : public testing::Test {
protected:
    bool add(const Octets& octets, u16 records = 0) {
        return backlog.add(octets, {.octets = static_cast<u16>(octets.size()), .records = records},
                           false);
    }

    void deliver_one() {
        if (const deliver::Item* item = backlog.next()) {
            exporting::Messages out;
            item->kind == deliver::Item::Kind::message
                ? session.relay(item->octets, item->tally, out)
                : session.learn(item->octets);
            out.for_each([this](Bytes each, auto& /*tally*/) {
                const Bytes sets = each.subspan(ipfix::header_size);
                withdrawals += load16(sets.data()) == 2 && load16(&sets[6]) == 0 ? 1 : 0;
                collector.learn(each);
            });
            backlog.advance();
            backlog.confirm();
        }
    }

    void deliver_all() {
        while (!backlog.is_empty()) {
            deliver_one();
        }
    }

    static constexpr exporting::Sink::Traits traits{.largest_message = 1000, .reliable = true};
    TestWorker worker;
    exporting::LossLedger losses;
    deliver::Backlog backlog{
        {.queue = 1000}, {}, worker.layouts, losses, worker.counters.group({"output"})};
    deliver::SessionMirror session{worker.layouts, traits};
    deliver::SessionMirror collector{worker.layouts, traits};
    unsigned withdrawals = 0;  // messages that begin with one
};

TEST_F(BacklogTest, DomainsEndThoughTheirWithdrawalsAreDropped) {
    constexpr u32 domains = 40;
    Random random(1);
    std::set<u32> open;
    unsigned dropped_withdrawals = 0;
    for (int round = 0; round < 3000; ++round) {
        const auto domain = static_cast<u32>(1 + random.below(domains));
        if (open.insert(domain).second) {
            add(message({template_set(256, {field("octetDeltaCount", 1)}), set(256, {1})}, domain),
                1);
        } else {
            open.erase(domain);
            dropped_withdrawals += add(message({set(2, {1, 0, 0, 0})}, domain)) ? 0 : 1;
        }
        if (random.below(2) == 0) {
            deliver_one();
        }
    }
    for (u32 round = 0; round < domains; ++round) {
        deliver_all();
        ASSERT_TRUE(add(message({template_set(256, {field("vlanId", 2)})}, domains + 1)));
    }
    for (const u32 domain : open) {
        deliver_all();
        ASSERT_TRUE(add(message({set(256, {1})}, domain), 1));
    }
    deliver_all();

    EXPECT_GT(dropped_withdrawals, 100U);
    for (u32 domain = 1; domain <= domains; ++domain) {
        EXPECT_EQ(backlog.context().has_templates(domain), open.contains(domain)) << domain;
        EXPECT_EQ(collector.has_templates(domain), open.contains(domain)) << domain;
    }
}

TEST_F(BacklogTest, ADroppedWithdrawalIsToldThoughItsTemplateIsBack) {
    const Octets defines = message({template_set(256, {field("octetDeltaCount", 1)})}, 1);
    const Octets flow = message({set(256, {1})}, 1);
    ASSERT_TRUE(add(defines));
    while (add(flow, 1)) {
    }
    ASSERT_FALSE(add(message({set(2, {1, 0, 0, 0})}, 1)));
    ASSERT_FALSE(add(defines));
    deliver_all();
    ASSERT_EQ(withdrawals, 0U);
    ASSERT_TRUE(add(flow, 1));
    deliver_all();

    EXPECT_EQ(withdrawals, 1U);
    EXPECT_TRUE(collector.has_templates(1));
}

}  // namespace
}  // namespace weir::test
