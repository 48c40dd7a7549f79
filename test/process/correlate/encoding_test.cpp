#include <gtest/gtest.h>

#include <random>

#include "process/correlate/encoding.hpp"

namespace weir::process::correlate {
namespace {

TEST(CorrelateEncoding, IntegersGiveWhatFloatingPointDoes) {
    using enum ipfix::Type;
    for (const ipfix::Type type :
         {unsigned8, unsigned32, unsigned64, signed8, signed32, signed64, float32, float64}) {
        for (const u64 unit : {1, 1000, 1'000'000, 1'000'000'000}) {
            const Value value{.type = type, .unit = unit};
            std::mt19937_64 random(unit);
            const auto draw = [&] {
                const u64 number = random() >> random() % 64;
                return random() % 2 == 0 ? number : (number / unit * unit) + (unit / 2);
            };
            for (unsigned round = 0; round < 5000; ++round) {
                const u64 one = round % 3 == 0 ? 0 : draw();
                const u64 other = round % 3 == 1 ? 0 : draw();
                ASSERT_EQ(encode_difference(value, one, other),
                          encode_real(value, static_cast<long double>(one) - other));
                const auto left = static_cast<i64>(one);
                const auto right = static_cast<i64>(0 - other);
                ASSERT_EQ(encode_difference(value, left, right),
                          encode_real(value, static_cast<long double>(left) - right));
            }
        }
    }
}

}  // namespace
}  // namespace weir::process::correlate
