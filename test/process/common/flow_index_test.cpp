#include <gtest/gtest.h>

#include <algorithm>
#include <random>
#include <vector>

#include "process/common/flow_index.hpp"

namespace weir::process {
namespace {

/// Few bits make long chains of buckets, and many equal hashes.
TEST(FlowIndex, AgreesWithAnArrayAlsoIfHashesCollide) {
    for (const u32 bits : {~0U, 0xFFFF0003U, 0x1FU}) {
        std::mt19937 random(bits);
        FlowIndex index;
        std::vector<u32> hashes(bits == ~0U ? 50'000 : 2'000);
        std::ranges::generate(hashes, [&] { return random() & bits; });
        std::vector<bool> is_there(hashes.size());
        std::size_t size = 0;
        for (std::size_t round = 0; round < 8 * hashes.size(); ++round) {
            const u32 number = 1 + (random() % (hashes.size() - 1));
            const u32 hash = hashes[number];
            const auto is_it = [&](u32 other) {
                EXPECT_TRUE(is_there[other] && hashes[other] == hash);
                return other == number;
            };
            ASSERT_EQ(index.find(hash, is_it), is_there[number] ? number : 0);
            if (const u32 guess = index.guess(hash); guess != 0) {
                is_it(guess);
            }
            const bool stays = round < 4 * hashes.size() ? random() % 4 != 0 : random() % 4 == 0;
            if (stays != is_there[number]) {
                stays ? index.add(hash, number) : index.remove(hash, number);
                stays ? ++size : --size;
                is_there[number] = stays;
            }
            ASSERT_EQ(index.size(), size);
        }
    }
}

}  // namespace
}  // namespace weir::process
