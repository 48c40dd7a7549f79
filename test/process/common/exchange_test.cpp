#include <gtest/gtest.h>

#include <algorithm>
#include <vector>

#include "process/common/exchange.hpp"

namespace weir::process {
namespace {

class ExchangeTest : public testing::Test {
protected:
    std::vector<u64> receive_all() {
        std::vector<u64> words;
        for (auto messages = first.receive(); !messages.empty(); messages = first.receive()) {
            std::ranges::transform(messages, std::back_inserter(words),
                                   [](auto& each) { return each.words[0]; });
        }
        return words;
    }

    Exchange exchange;
    Exchange::End first{exchange, 0, 2};
    Exchange::End other{exchange, 1, 2};
};

TEST_F(ExchangeTest, ClosedParcelsWaitForEverySenderAndComeInOrder) {
    for (const u64 order : {5, 1}) {
        *first.post(0, order, 1) = order;
        *other.post(0, order + 1, 1) = order + 1;
    }
    first.close(1000);
    EXPECT_TRUE(receive_all().empty());
    EXPECT_EQ(first.heard(), 0U);
    other.close(1000);
    EXPECT_EQ(receive_all(), (std::vector<u64>{1, 2, 5, 6}));
    EXPECT_EQ(first.heard(), 1000U);
}

TEST_F(ExchangeTest, AFullRingLosesNothingAndBacksUp) {
    std::vector<u64> sent;
    while (!other.is_backed_up()) {
        *other.post(0, 0, 1) = sent.emplace_back(sent.size());
        other.flush(0);
    }
    other.close(never);
    first.close(never);
    std::vector<u64> received;
    while (first.heard() != never) {
        other.flush(0);
        std::ranges::copy(receive_all(), std::back_inserter(received));
    }
    EXPECT_EQ(received, sent);
    EXPECT_TRUE(other.has_sent_all());
}

}  // namespace
}  // namespace weir::process
