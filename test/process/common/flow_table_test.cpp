#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <vector>

#include "process/common/flow_table.hpp"

namespace weir::process {
namespace {

Digest digest_of(u64 key) {
    Digest digest{.high = 1, .low = 2};
    digest.add(key);
    return digest;
}

TEST(FlowTable, AgreesWithAMapThroughGrowthExpiryAndEviction) {
    for (const Millis wait : {Millis{5}, 90 * second, 3 * hour}) {
        std::mt19937_64 random(wait);
        FlowTable<u64> table(wait);
        std::map<u64, Millis> model;
        Millis now = 1'700'000'000'000;
        const auto forget = [&](auto& entry) { EXPECT_EQ(model.erase(entry.value), 1U); };
        for (unsigned round = 0; round < 200; ++round) {
            for (unsigned i = 0; i < 100; ++i) {
                const u64 key = random() % 3000;
                const Millis deadline = now + (wait * (random() % 8 == 0 ? 5 : 1));
                auto* entry = table.find(digest_of(key));
                ASSERT_EQ(entry != nullptr, model.contains(key));
                entry = entry != nullptr ? entry : &table.add(digest_of(key), now, deadline);
                entry->value = key;
                model[key] = entry->deadline = std::max(entry->deadline, deadline);
            }
            table.evict(forget);
            now += round % 50 == 49 ? 1000 * day : random() % ((wait / 4) + 2);
            while (table.expire(now, [&](auto& entry) {
                EXPECT_LE(entry.deadline, now);
                forget(entry);
            })) {
            }
            ASSERT_EQ(table.size(), model.size());
            ASSERT_TRUE(std::ranges::all_of(
                model, [&](auto& each) { return each.second + (wait / 500) > now; }));
        }
        while (table.expire(never, forget)) {
        }
        EXPECT_TRUE(model.empty());
    }
}

TEST(FlowTable, VisitsEachKeyOnceAndInOrderWhileItGrows) {
    for (const std::size_t count : {0, 1, 12, 13, 37, 5000}) {
        FlowTable<u64> table(minute);
        std::size_t next = 0;
        table.for_each_key(
            count,
            [&](std::size_t i) {
                EXPECT_LT(i, count);
                return digest_of(i / 2);
            },
            [&](std::size_t i) {
                EXPECT_EQ(i, next++);
                EXPECT_EQ(table.find(digest_of(i / 2)) == nullptr, i % 2 == 0);
                if (i % 2 == 0) {
                    table.add(digest_of(i / 2), hour, 2 * hour).value = i;
                }
            },
            [&](u32 number) { EXPECT_LE(number, table.size()); },
            [&](u64 value) { EXPECT_LT(value, count); });
        EXPECT_EQ(next, count);
    }
}

TEST(FlowTable, EvictsWhatIsDueFirst) {
    FlowTable<u64> table(minute);
    for (u64 key = 0; key < 3; ++key) {
        table.add(digest_of(key), hour + (key * second), hour + (key * second) + minute).value =
            key;
    }
    table.find(digest_of(0))->deadline += 10 * second;
    std::vector<u64> order;
    while (table.size() != 0) {
        table.evict([&](auto& entry) { order.push_back(entry.value); });
    }
    EXPECT_EQ(order, (std::vector<u64>{1, 2, 0}));
}

}  // namespace
}  // namespace weir::process
