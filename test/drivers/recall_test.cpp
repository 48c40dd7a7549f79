#include "drivers/kafka/recall.hpp"

#include <gtest/gtest.h>

namespace weir::drivers::kafka {
namespace {

constexpr Millis recall_time = 1'000'000 * minute;
constexpr Millis remembered_for = 10 * minute;

/// Each offset is a minute after the one before. Returns how many are recalled.
i64 take_offsets(Recall& recall, i64 first, i64 end) {
    i64 recalled = 0;
    for (i64 offset = first; offset < end; ++offset) {
        recalled += recall.take(offset, static_cast<Millis>(offset + 1) * minute) ? 1 : 0;
    }
    return recalled;
}

Recall::Commit commit_of_first_reader(i64 end, Millis lifetime = remembered_for) {
    Recall first(1);
    first.begin(-1001, {}, recall_time);
    EXPECT_EQ(take_offsets(first, 0, end), 0);
    return first.commit(end, {.totals = lifetime}, recall_time);
}

TEST(Recall, ReachesBackOneLifetimeAndNoFurther) {
    const auto [offset, note] = commit_of_first_reader(100);
    EXPECT_EQ(note.text(), "weir1 89 600000 1 100 60000600000");
    Recall second(2);
    EXPECT_EQ(second.begin(offset, note, recall_time), 89);
    EXPECT_EQ(take_offsets(second, 89, 105), 11);
    EXPECT_EQ(second.commit(105, {.totals = remembered_for}, recall_time).note.text(),
              "weir1 94 600000 2 105 60000600000 1 100 60000600000");
}

TEST(Recall, BeginsWhereANewGroupBegan) {
    Recall first(1);
    first.begin(-1001, {}, recall_time);
    take_offsets(first, 50, 52);
    EXPECT_EQ(Recall(2).begin(52, first.commit(52, {.totals = remembered_for}, recall_time).note,
                              recall_time),
              50);
}

TEST(Recall, IsNotNeededWithoutRunningTotals) {
    const auto [offset, note] = commit_of_first_reader(100, 0);
    EXPECT_EQ(note.text(), "");
    EXPECT_EQ(Recall(2).begin(offset, note, recall_time), std::nullopt);
}

TEST(Recall, LeavesOutWhatItsReaderStillKnows) {
    const Recall::Commit first = commit_of_first_reader(100);
    EXPECT_EQ(Recall(1).begin(100, first.note, recall_time), std::nullopt);
    Recall second(2);
    take_offsets(second, *second.begin(100, first.note, recall_time), 103);
    const CommitNote note = second.commit(103, {.totals = remembered_for}, recall_time).note;
    EXPECT_EQ(Recall(1).begin(103, note, recall_time), 100);
    EXPECT_EQ(Recall(1).begin(103, note, recall_time + remembered_for), 92);
}

TEST(Recall, ThatIsCutShortCommitsNoEarlierOffset) {
    Recall second(2);
    take_offsets(second, *second.begin(100, commit_of_first_reader(100).note, recall_time), 95);
    const auto [offset, note] = second.commit(95, {}, recall_time);
    EXPECT_EQ(offset, 100);
    EXPECT_EQ(second.begin(offset, note, recall_time), 95);
    EXPECT_EQ(Recall(3).begin(offset, note, recall_time), 89);
}

TEST(Recall, EndsItsNotesOnceTheRunningTotalsAreOld) {
    Recall second(2);
    take_offsets(second, *second.begin(100, commit_of_first_reader(100).note, recall_time), 120);
    EXPECT_EQ(second.commit(120, {}, recall_time).note.text(), "");
}

TEST(Recall, TakesNoNewMessageForAnOldOne) {
    const CommitNote note = commit_of_first_reader(100).note;
    Recall anew(2);
    anew.begin(100, note, recall_time);
    EXPECT_EQ(take_offsets(anew, 0, 95), 0);
    EXPECT_EQ(anew.commit(95, {.totals = remembered_for}, recall_time).offset, 95);

    Recall jumped(2);
    jumped.begin(100, note, recall_time);
    EXPECT_EQ(jumped.skipped_by(100), std::nullopt);
    EXPECT_EQ(jumped.skipped_by(101), 100);
}

TEST(Recall, RepeatsTheContextForAReaderThatHasOnlyKeptItsTotals) {
    Recall first(1);
    first.begin(-1001, {}, recall_time);
    take_offsets(first, 0, 100);
    const CommitNote note =
        first.commit(100, {.totals = remembered_for, .context = 2 * minute}, recall_time).note;
    EXPECT_EQ(first.begin(100, note, recall_time), std::nullopt);

    Recall restarted(1);
    EXPECT_EQ(restarted.begin(100, note, recall_time), 97);
    take_offsets(restarted, 97, 98);
    EXPECT_TRUE(restarted.has_totals_of(99));
    const CommitNote cut_short = restarted.commit(98, {}, recall_time).note;
    EXPECT_EQ(cut_short.text(), note.text());

    Recall other(2);
    EXPECT_EQ(other.begin(100, note, recall_time), 89);
    EXPECT_FALSE(other.has_totals_of(89));
}

TEST(CommitNote, KeepsWhatItKnows) {
    const CommitNote note = CommitNote::parse("weir1 5 6;later 1 2;weir-holder 7;weir-context 3");
    EXPECT_EQ(note.text(), "weir1 5 6;weir-context 3;weir-holder 7");
    EXPECT_EQ(CommitNote::parse(";weir-holder x;weir-context -1").text(), "");
}

TEST(Recall, IgnoresOtherNotes) {
    for (const char* note : {"mine", "weir2 5 600000", "weir1 5", "weir1 -5 600000",
                             "weir1 5 600000 1 2", "weir1 18446744073709551615 1", "weir1 200 1"}) {
        EXPECT_EQ(Recall(2).begin(100, CommitNote::parse(note), recall_time), std::nullopt) << note;
    }
    EXPECT_EQ(Recall(2).begin(100, CommitNote::parse("weir1 5 600000"), recall_time), 5);
}

}  // namespace
}  // namespace weir::drivers::kafka
