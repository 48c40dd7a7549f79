#include "runtime/io/side_thread.hpp"

#include <gtest/gtest.h>

#include <new>
#include <stdexcept>

namespace weir::test {
namespace {

template <class Exception>
void fail_aside(const Exception& exception) {
    runtime::start_side_thread("weir-io", [&] { throw exception; }).join();
}

TEST(SideThreadDeathTest, AFailureEndsTheProcessWithItsCause) {
    GTEST_FLAG_SET(death_test_style, "threadsafe");
    EXPECT_EXIT(fail_aside(std::bad_alloc()), testing::ExitedWithCode(1),
                "thread weir-io has failed: out of memory\n");
    EXPECT_EXIT(fail_aside(std::runtime_error(std::string(2000, 'x'))), testing::ExitedWithCode(1),
                "thread weir-io has failed: x+\n");
}

}  // namespace
}  // namespace weir::test
