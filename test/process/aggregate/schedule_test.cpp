#include "process/aggregate/schedule.hpp"

#include <gtest/gtest.h>

namespace weir::process::aggregate {
namespace {

class ScheduleTest : public testing::Test {
protected:
    static constexpr Millis start = 1'700'000'040'000;
    static Time at(Millis wall) { return {.wall = wall, .steady = wall - start + hour}; }

    void hand_over(const Schedule::Ticket& ticket, u32 worker) {
        schedule.hand_over(ticket, worker, std::make_unique<Aggregates>(plan), false);
    }

    Spec spec;
    Plan plan{spec};
    Schedule schedule{spec};
};

TEST_F(ScheduleTest, ClosesGraceAfterTheEndOnceEveryWorkerHasDelivered) {
    const Schedule::Ticket first = schedule.join(start, at(start + 1));
    const Schedule::Ticket other = schedule.join(start, at(start + (149 * second)));
    const Millis deadline = at(start + (150 * second)).steady;
    EXPECT_EQ(first.round.deadline, deadline);
    EXPECT_EQ(other.round, first.round);
    hand_over(first, 0);
    EXPECT_FALSE(schedule.has_due(deadline - 1));
    EXPECT_FALSE(schedule.take(deadline));
    hand_over(other, 1);
    EXPECT_EQ(schedule.take(deadline).value().tables.size(), 2U);
    EXPECT_FALSE(schedule.has_due(never));
}

TEST_F(ScheduleTest, AnOldIntervalGetsItsGraceAndIsLateOnlyOnceItHasClosed) {
    const Schedule::Ticket replayed = schedule.join(start, at(start + day));
    EXPECT_EQ(replayed.round.deadline, at(start + day).steady + spec.grace);
    EXPECT_FALSE(replayed.late);
    EXPECT_TRUE(schedule.join(start, at(start + day + spec.grace)).late);
}

TEST_F(ScheduleTest, AFarFutureIntervalIsNotKeptForEver) {
    EXPECT_LT(schedule.join(start + (3650 * day), at(start)).round.deadline,
              at(start + (2 * day)).steady);
}

}  // namespace
}  // namespace weir::process::aggregate
