#include <gtest/gtest.h>

#include <map>
#include <vector>

#include "core/error.hpp"
#include "process/common/saved_totals.hpp"

namespace weir::process {
namespace {

constexpr Millis journal_time = 1000;

struct JournalFile {
    explicit JournalFile(u64 run) : octets(TotalsSegment::head(Digest::well_known(), run)) {}

    /// A total of 0 is a teardown.
    JournalFile& add(u64 flow, u64 total, u64 checkpoint = 0, u64 reached = 0,
                     Millis expiry = never) {
        FlowTotals totals{.checkpoint = checkpoint};
        totals.latest.resize(total == 0 ? 0 : 1, total);
        std::vector<u8> flows;
        append_flow(flows, {.low = flow}, totals, expiry);
        append_bytes(octets, TotalsSegment::head_of_block(flows, reached));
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
    const std::atomic<u64> checkpoint = 0;
    SavedTotals saved(1, checkpoint);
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

TEST(SavedTotals, AChangeWaitsForACheckpointOfItsOwnRun) {
    EXPECT_EQ(restored_from({JournalFile(1).add(1, 10, 1).add(1, 11, 2).add(2, 20, 2),
                             JournalFile(1).add(3, 30, 0, 1), JournalFile(2).add(4, 40, 5, 5)}),
              (TotalsByFlow{{1, 10}, {3, 30}, {4, 40}}));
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
