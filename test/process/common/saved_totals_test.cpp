#include <gtest/gtest.h>

#include <map>
#include <vector>

#include "core/error.hpp"
#include "process/common/followed_flows.hpp"
#include "test/support/random.hpp"

namespace weir::process {
namespace {

constexpr Millis journal_time = 1000;

struct JournalFile {
    explicit JournalFile(u64 run) : octets(TotalsSegment::head(Digest::well_known(), run)) {}

    /// A total of 0 is a teardown.
    JournalFile& add(u64 flow, u64 total, u64 arrival = 0, u64 committed = 0, Millis expiry = never,
                     u32 input = 0) {
        FlowTotals totals{.arrival = arrival, .input = input};
        totals.latest.resize(total == 0 ? 0 : 1, total);
        std::vector<u8> flows;
        append_flow(flows, {.low = flow}, totals, expiry);
        append_bytes(octets, TotalsSegment::head_of_block(flows, {{input, committed}}));
        append_bytes(octets, flows);
        return *this;
    }

    std::vector<u8> octets;
};

using TotalsByFlow = std::map<u64, u64>;

TotalsByFlow restored_from(const std::vector<JournalFile>& files) {
    std::vector<TotalsSegment> segments;
    std::ranges::transform(files, std::back_inserter(segments), [](const JournalFile& file) {
        return TotalsSegment::parse(file.octets);
    });
    SavedTotals saved(1);
    saved.restore(segments, journal_time);
    TotalsByFlow totals;
    if (const auto earlier = saved.earlier()) {
        for (const auto& [key, entry] : *earlier) {
            totals[key.low] = entry.totals.latest.front();
        }
    }
    return totals;
}

TEST(SavedTotals, TheLatestChangeHolds) {
    EXPECT_EQ(restored_from({JournalFile(1).add(1, 10).add(2, 20).add(3, 30).add(4, 40).add(1, 11),
                             JournalFile(2).add(2, 21).add(3, 0).add(4, 41, 0, 0, journal_time)}),
              (TotalsByFlow{{1, 11}, {2, 21}}));
}

TEST(SavedTotals, AChangeWaitsForACommitOfItsOwnRunAndInput) {
    EXPECT_EQ(restored_from({JournalFile(1).add(1, 10, 1).add(1, 11, 2).add(2, 20, 2),
                             JournalFile(1).add(3, 30, 0, 1).add(5, 50, 9, 9, never, 1),
                             JournalFile(2).add(4, 40, 5, 5)}),
              (TotalsByFlow{{1, 10}, {3, 30}, {4, 40}, {5, 50}}));
}

/// One worker's flows from a Kafka input, whose commits may fail.
class KafkaFlows {
public:
    void change(u64 flow) {
        FollowedFlows::Table::Entry* entry = table_->find({.low = flow});
        entry = entry != nullptr ? entry : &table_->add({.low = flow}, 0, minute);
        flows_.begin_change(entry->value, {.source = &source_, .arrival = ++arrival_}, minute);
        entry->value.totals.latest = {latest_[flow] = arrival_};
    }

    void begin_commit() {
        commits_.pending = arrival_;
        pending_ = latest_;
    }

    void end_commit() {
        commits_.committed = commits_.pending.load();
        committed_ = pending_;
    }

    /// A copy must do without older segments, whichever commit turns out to be the last.
    void check_copy() {
        flows_.leave();
        const std::vector<u8> copy = std::exchange(saved_.feeds[0].last_flows, {});
        const auto restored = [&](u64 committed) {
            JournalFile file(1);
            append_bytes(file.octets, TotalsSegment::head_of_block(copy, {{0, committed}}));
            append_bytes(file.octets, copy);
            return restored_from({file});
        };
        EXPECT_EQ(restored(commits_.committed), committed_);
        EXPECT_EQ(restored(commits_.pending), pending_);
        EXPECT_EQ(restored(arrival_), latest_);
    }

private:
    const Time now_{};
    const record::Source source_{.redelivery = record::Redelivery::uncommitted};
    CounterRegistry counters_;
    SavedTotals saved_{1};
    InputCommits::Progress& commits_ = saved_.commits.of(0);
    FollowedFlows flows_{saved_, 0, now_, counters_};
    std::shared_ptr<FollowedFlows::Table> table_ = flows_.table_for("", minute);
    u64 arrival_ = 0;
    TotalsByFlow latest_;
    TotalsByFlow pending_;
    TotalsByFlow committed_;
};

TEST(SavedTotals, ACopyHasTheTotalsAsOfAnyCommitThatMayBeTheLast) {
    test::Random random(1);
    KafkaFlows flows;
    for (unsigned step = 0; step < 2000 && !HasFailure(); ++step) {
        const u64 event = random.below(8);
        event == 0   ? flows.begin_commit()
        : event == 1 ? flows.end_commit()
                     : flows.change(random.below(1 + (step / 100)));
        flows.check_copy();
    }
}

TEST(SavedTotals, AFlowOfTheEarlierRunIsWrittenAsItWasWhenAWorkerTakesItOver) {
    const Time now{};
    CounterRegistry counters;
    SavedTotals saved(1);
    saved.has_journal = true;
    FollowedFlows flows(saved, 0, now, counters);
    const SavedTotals::Entry earlier{.totals = {.latest = {600}}, .expiry = never};
    flows.take_over(flows.table_for("", minute)->add({.low = 1}, 0, minute), earlier);
    EXPECT_FALSE(earlier.holds_at(0));

    std::vector<u8> told;
    saved.feeds[0].flows.drain(told);
    JournalFile file(1);
    append_bytes(file.octets, TotalsSegment::head_of_block(told, {}));
    append_bytes(file.octets, told);
    EXPECT_EQ(restored_from({file}), (TotalsByFlow{{1, 600}}));
}

TEST(SavedTotals, AFileThatIsCutShortIsNotDamaged) {
    const std::size_t first = JournalFile(1).add(1, 10).octets.size();
    const std::vector<u8> whole = JournalFile(1).add(1, 10).add(1, 11).octets;
    for (std::size_t size = 0; size < whole.size(); ++size) {
        const TotalsSegment segment = TotalsSegment::parse(Bytes(whole).first(size));
        EXPECT_FALSE(segment.is_damaged);
        EXPECT_EQ(segment.blocks.size(), size < first ? 0U : 1U);
    }
}

TEST(SavedTotals, AnyWrongOctetIsDamage) {
    const std::size_t head = JournalFile(1).octets.size();
    const std::size_t first = JournalFile(1).add(1, 10).octets.size();
    const std::vector<u8> whole = JournalFile(1).add(1, 10).add(1, 11).octets;
    for (std::size_t at = 0; at < whole.size(); ++at) {
        std::vector<u8> file = whole;
        file[at] ^= 0x10;
        if (at < head) {
            EXPECT_THROW(TotalsSegment::parse(file), BadValue);
        } else {
            const TotalsSegment segment = TotalsSegment::parse(file);
            EXPECT_TRUE(segment.is_damaged);
            EXPECT_EQ(segment.blocks.size(), at < first ? 0U : 1U);
        }
    }
}

}  // namespace
}  // namespace weir::process
