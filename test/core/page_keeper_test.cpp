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
    u8* spent = nullptr;
    {
        const Pages pages(size);
        spent = pages.as<u8>();
        *spent = 1;
    }
    keeper.stop();
    thread.join();

    // Another mapping, such as the thread's heap, may have taken the address since.
    u8 residence = 0;
    EXPECT_FALSE(mincore(spent, 1, &residence) == 0 && (residence & 1) != 0 && *spent == 1);
    EXPECT_EQ(std::reduce(words.begin(), words.end()), words.size() * (words.size() + 1) / 2);
}

}  // namespace
}  // namespace weir
