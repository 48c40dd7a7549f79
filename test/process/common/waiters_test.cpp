#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <random>
#include <vector>

#include "process/common/waiters.hpp"

namespace weir::process {
namespace {

TEST(Waiters, AgreeWithADequeForEachKey) {
    for (const std::size_t words : {1, 3, 4, 19}) {
        std::mt19937_64 random(words);
        Waiters waiters(words);
        std::vector<std::pair<Waiters::Queue, std::deque<u64>>> keys(500);
        std::size_t size = 0;
        for (unsigned round = 0; round < 30'000; ++round) {
            auto& [queue, model] = keys[random() % keys.size()];
            ASSERT_EQ(queue.is_empty(), model.empty());
            if (const u64 choice = random() % 100; choice == 0) {
                waiters.clear(queue);
                size -= std::exchange(model, {}).size();
            } else if (choice < 60 || model.empty()) {
                std::fill_n(waiters.push(queue), words, model.emplace_back(random()));
                ++size;
            } else {
                const u64* const first = waiters.front(queue);
                ASSERT_EQ(std::vector(first, first + words), std::vector(words, model.front()));
                waiters.pop(queue);
                model.pop_front();
                --size;
            }
            ASSERT_EQ(waiters.size(), size);
        }
    }
}

}  // namespace
}  // namespace weir::process
