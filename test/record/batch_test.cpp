#include "record/batch.hpp"

#include <gtest/gtest.h>

#include <algorithm>

#include "test/support/random.hpp"

namespace weir::record {
namespace {

TEST(Batch, TheEndOfARunIsWhereASearchFindsIt) {
    test::Random random(1);
    for (int round = 0; round < 2000; ++round) {
        std::vector<u16> selection;
        for (u64 index = random.below(9), step = 1 + random.below(30); index < batch_capacity;
             index += 1 + random.below(step)) {
            selection.push_back(static_cast<u16>(index));
        }
        const auto begin = static_cast<std::ptrdiff_t>(random.below(selection.size() + 1));
        const auto bound = static_cast<u16>(random.below(batch_capacity + 1));
        ASSERT_EQ(end_of_run(selection, begin, bound),
                  static_cast<std::size_t>(
                      std::lower_bound(selection.begin() + begin, selection.end(), bound) -
                      selection.begin()));
    }
}

}  // namespace
}  // namespace weir::record
