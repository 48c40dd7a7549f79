#include "core/page_keeper.hpp"

#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>
#include <numeric>
#include <thread>

#include "core/pages.hpp"

namespace weir {
namespace {

TEST(PageKeeper, KeepsWhatIsWrittenMeanwhileAndUnmapsWhatIsSpent) {
    constexpr std::size_t size = (3 * Pages::huge_page) + 8;
    PageKeeper keeper;
    std::thread thread([&] { keeper.serve(); });
    const Pages kept(size);
    const std::span words(kept.as<u64>(), size / sizeof(u64));
    std::iota(words.begin(), words.end(), 1);
    void* const spent = Pages(size).as<void>();
    keeper.stop();
    thread.join();

    EXPECT_NE(msync(spent, 1, MS_ASYNC), 0);
    EXPECT_EQ(std::reduce(words.begin(), words.end()), words.size() * (words.size() + 1) / 2);
}

}  // namespace
}  // namespace weir
