#include "core/search.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <vector>

namespace weir {
namespace {

TEST(Search, AgreesWithTheStandardLibrary) {
    for (std::vector<int> keys; keys.size() < 20;
         keys.push_back(static_cast<int>(keys.size() / 2) * 2)) {
        for (int key = -1; key < 22; ++key) {
            ASSERT_EQ(first_not_below(keys, key, std::identity()),
                      std::ranges::lower_bound(keys, key));
        }
    }
}

}  // namespace
}  // namespace weir
