#include <fmt/format.h>

#include "process/select/filter.hpp"
#include "process/select/list_file.hpp"
#include "test/process/select/fixture.hpp"

namespace weir::test {
namespace {

class ListFileTest : public SelectTest {
protected:
    /// Those of the last term of the filter, which lives on.
    std::shared_ptr<const process::filter::Guard::Keys> keys_of(std::string_view filter) {
        return steps.emplace_back(step(filter))->only_filter()->guards().back().terms.back().keys;
    }

    std::vector<std::unique_ptr<process::Step>> steps;
};

TEST_F(ListFileTest, FiltersOfAnyAddressShareOneCopy) {
    std::string list;
    for (unsigned number = 0; number < 500; ++number) {
        list += fmt::format("10.{}.{}.1\n", number / 256, number % 256);
    }
    write("list", list);
    const auto keys = keys_of("src in file('list')");
    EXPECT_EQ(keys->ranges.size(), 500U);
    EXPECT_EQ(keys_of("dport == 80 and dst in file('list')"), keys);
    EXPECT_EQ(keys_of("host in file('list')"), keys);
    EXPECT_EQ(keys_of("src in [file('list'), 192.0.2.1]"), keys);
    write("list", list + "10.9.9.9");
    EXPECT_EQ(keys_of("src in file('list')")->ranges.size(), 501U);
}

TEST_F(ListFileTest, WhatIsSharedStillSuitsEachField) {
    write("list", "300");
    const auto keys = keys_of("dport in file('list')");
    EXPECT_EQ(keys_of("dport in file('list')"), keys);
    EXPECT_NE(error("proto in file('list')").find("out of range"), std::string::npos);
}

TEST_F(ListFileTest, ACacheReadsAFileOnce) {
    write("list", "www");
    {
        const process::filter::ListFileCache cache;
        EXPECT_EQ(error("httpRequestHost ~ file('list')"), "no error");
        std::filesystem::remove(folder / "list");
        EXPECT_EQ(error("applicationName in file('list')"), "no error");
    }
    EXPECT_NE(error("httpRequestHost ~ file('list')").find("cannot read"), std::string::npos);
}

}  // namespace
}  // namespace weir::test
