#include <gtest/gtest.h>

#include <vector>

#include "core/byte_ring.hpp"
#include "test/support/random.hpp"

namespace weir {
namespace {

TEST(ByteRing, GivesWhatItTookAcrossItsEnd) {
    test::Random random(1);
    ByteRing ring;
    std::vector<u8> taken;
    std::vector<u8> given;
    unsigned refusals = 0;
    for (u8 round = 1; taken.size() < 3 * ByteRing::capacity; ++round) {
        std::vector<u8> piece(1 + random.below(ByteRing::capacity / 3), round);
        piece.front() = 0;
        const bool fits = taken.size() - given.size() + piece.size() <= ByteRing::capacity;
        ASSERT_EQ(ring.push(piece), fits);
        if (fits) {
            append_bytes(taken, piece);
        } else {
            ++refusals;
            ring.drain(given);
        }
    }
    ring.drain(given);
    EXPECT_GT(refusals, 1U);
    EXPECT_TRUE(given == taken);
}

}  // namespace
}  // namespace weir
