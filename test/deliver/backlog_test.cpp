#include "deliver/backlog.hpp"

#include <gtest/gtest.h>

#include <map>
#include <set>

#include "format/domain_table.hpp"
#include "test/support/messages.hpp"
#include "test/support/random.hpp"

namespace weir::test {
namespace {

/// A backlog with room for a few messages, and a collector that keeps the ids of its templates.
class BacklogTest : public testing::Test {
protected:
    exporting::ContextEditor& context(u32 domain) {
        return contexts.try_emplace(domain, domain, registry()).first->second;
    }

    /// With a flow, unless the domain has ended. Returns whether the backlog has kept it.
    bool add(u32 domain) {
        const exporting::ContextPtr& now = context(domain).snapshot();
        const Octets octets =
            now->has_ended() ? message({}, domain) : message({set(256, {1})}, domain);
        exporting::Message queued{.data = exporting::BufferPool::unpooled(octets.size()),
                                  .tally = {.octets = static_cast<u16>(octets.size()),
                                            .records = static_cast<u16>(now->has_ended() ? 0 : 1)},
                                  .before = now,
                                  .memory = 100};
        std::ranges::copy(octets, queued.data.get());
        backlog.add(std::move(queued), false);
        return !backlog.is_refusing();
    }

    void deliver_one() {
        if (const exporting::Message* next = backlog.next()) {
            format::Encoded out;
            encoder->encode(*next, out);
            for (std::size_t at = 0; const format::Piece& piece : out.pieces) {
                ipfix::for_each_set(Bytes(out.octets).subspan(at, piece.size),
                                    [&](u16 id, Bytes body) {
                                        for (std::size_t record = 0;
                                             id == ipfix::template_set && record < body.size();) {
                                            const bool withdraws = load16(&body[record + 2]) == 0;
                                            EXPECT_EQ(known.contains(piece.domain), withdraws);
                                            withdraws ? void(known.erase(piece.domain))
                                                      : void(known.insert(piece.domain));
                                            withdrawals += withdraws ? 1 : 0;
                                            record += withdraws ? 4 : 8;
                                        }
                                    });
                at += piece.size;
            }
            backlog.advance();
            backlog.confirm();
        }
    }

    void deliver_all() {
        while (!backlog.is_empty()) {
            deliver_one();
        }
    }

    TestWorker worker;
    ipfix::LayoutPtr layout = worker.layout({field("octetDeltaCount", 1)});
    exporting::LossLedger losses;
    deliver::Account account{worker.counters.group({"output"}), losses};
    deliver::Backlog backlog{
        {.queue = 1000}, {}, registry(), account, worker.counters.group({"output"})};
    std::unique_ptr<format::Encoder> encoder = format::make_encoder(
        {.registry = registry(),
         .traits = {.largest_message = 1000, .usual_message = 1000, .reliable = true}});
    std::map<u32, exporting::ContextEditor> contexts;
    std::set<u32> known;  // the domains that have their template
    unsigned withdrawals = 0;
};

TEST_F(BacklogTest, DomainsEndThoughTheBacklogIsFull) {
    Random random(1);
    for (int round = 0; round < 3000; ++round) {
        const auto domain = static_cast<u32>(1 + random.below(40));
        context(domain).current().has_ended() ? context(domain).define(256, *layout)
                                              : context(domain).withdraw(256);
        add(domain);
        if (random.below(2) == 0) {
            deliver_one();
        }
    }
    deliver_all();

    EXPECT_GT(losses.totals().flows, 100U);
    EXPECT_EQ(losses.totals().octets, losses.totals().flows);
    EXPECT_GT(withdrawals, 100U);
    for (const u32 domain : known) {
        EXPECT_FALSE(context(domain).current().has_ended()) << domain;
    }
}

TEST_F(BacklogTest, ADroppedWithdrawalIsToldThoughItsTemplateIsBack) {
    context(1).define(256, *layout);
    while (add(1)) {
    }
    context(1).withdraw(256);
    context(1).define(256, *layout);
    ASSERT_FALSE(add(1));
    deliver_all();
    ASSERT_EQ(withdrawals, 0U);
    ASSERT_TRUE(add(1));
    deliver_all();

    EXPECT_EQ(withdrawals, 1U);
    EXPECT_TRUE(known.contains(1));
}

TEST(DomainTable, KeepsOnlyTheLatestDomainsToEnd) {
    struct State {
        exporting::Announcer announcer;
        u32 sequence = 0;
    };
    format::DomainTable<State> table(100);
    for (u32 domain = 1; domain <= 101; ++domain) {
        table[domain].sequence = 1;
        table.end(domain);
    }
    EXPECT_EQ(table[1].sequence, 0U);
    EXPECT_EQ(table[2].sequence, 1U);
}

}  // namespace
}  // namespace weir::test
