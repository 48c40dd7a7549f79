#include "core/token_bucket.hpp"

#include <gtest/gtest.h>

namespace weir {
namespace {

TEST(TokenBucket, AllowsABurstAndThenTheRate) {
    TokenBucket bucket(3, 10);
    EXPECT_EQ(bucket.take(100, hour), 10U);
    u64 granted = 0;
    for (Millis passed = 1; passed <= minute; ++passed) {
        granted += bucket.take(100, hour + passed);
    }
    EXPECT_EQ(granted, 180U);
}

TEST(TokenBucket, SavesUpNoMoreThanTheBurst) {
    TokenBucket bucket(10'000, 10);
    EXPECT_EQ(bucket.take(4, 0), 4U);
    EXPECT_EQ(bucket.take(100, never), 10U);
    EXPECT_EQ(bucket.take(100, hour), 0U);
}

}  // namespace
}  // namespace weir
