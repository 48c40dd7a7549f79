#include "core/byte_ring.hpp"

#include <gtest/gtest.h>

#include <string>

namespace weir {
namespace {

std::string text_in(ByteRing& ring) {
    std::vector<u8> taken;
    ring.drain(taken);
    return std::string(as_text(taken));
}

TEST(ByteRing, EntriesWrapAtEveryPosition) {
    ByteRing ring(7);
    for (int round = 0; round < 7; ++round) {
        ring.put(as_bytes("ab"));
        ring.put(as_bytes("cde"));
        EXPECT_EQ(text_in(ring), "");
        EXPECT_TRUE(ring.commit());
        EXPECT_EQ(text_in(ring), "abcde");
    }
}

TEST(ByteRing, AnEntryThatDoesNotFitLeavesNoTrace) {
    ByteRing ring(7);
    ring.put(as_bytes("abc"));
    EXPECT_TRUE(ring.commit());
    for (const std::string_view part : {"12", "345", "6"}) {
        ring.put(as_bytes(part));
    }
    EXPECT_FALSE(ring.commit());
    ring.put(as_bytes("defg"));
    EXPECT_TRUE(ring.commit());
    EXPECT_EQ(text_in(ring), "abcdefg");
}

}  // namespace
}  // namespace weir
