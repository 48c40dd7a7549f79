#include "core/text.hpp"

#include <gtest/gtest.h>

#include <array>

#include "core/error.hpp"

namespace weir {
namespace {

TEST(Text, DurationsAndSizesAreExact) {
    EXPECT_EQ(parse_duration("500ms"), 500U);
    EXPECT_EQ(parse_duration("90"), 90'000U);
    EXPECT_EQ(parse_duration(" 1.5 H "), 5'400'000U);
    EXPECT_EQ(parse_size("2GiB"), u64{2} << 30);
    EXPECT_EQ(parse_size("5000000000"), 5'000'000'000U);
    EXPECT_EQ(format_duration(90'000), "90s");
    EXPECT_EQ(format_duration(120'000), "2m");
}

TEST(Text, QuantitiesAreNeverRoundedOrWrapped) {
    for (const char* text :
         {"", "ms", "0.5ms", "-1s", "1.2.3s", "5 weeks", "18446744073709551615d"}) {
        EXPECT_THROW(parse_duration(text), BadValue) << text;
    }
    EXPECT_THROW(parse_size("20000000TiB"), BadValue);
    EXPECT_FALSE(parse_unsigned("18446744073709551616"));
}

TEST(Text, TrimTakesInvisibleSpacesButNoPartOfALetter) {
    EXPECT_EQ(trim(" \u00A0\tvoil\u00E0 \u200B\r\n"), "voil\u00E0");
    EXPECT_EQ(trim("a\u00A0b"), "a\u00A0b");
    EXPECT_EQ(trim("\u00A0 "), "");
}

TEST(Text, SuggestsOnlyWhatIsNear) {
    constexpr std::array<std::string_view, 2> known{"interval", "grace"};
    EXPECT_EQ(suggestion("Intervall", known), "; did you mean 'interval'?");
    EXPECT_EQ(suggestion("timeout", known), "");
}

TEST(Text, PrintableEscapesControlsAndBadUtf8) {
    EXPECT_EQ(printable("é\x1b[2J\n"), "é\\x1b[2J\\x0a");
    EXPECT_EQ(printable("\xC0\x80\xED\xA0\x80\xC2\x9B\xE2"), R"(\xc0\x80\xed\xa0\x80\xc2\x9b\xe2)");
}

}  // namespace
}  // namespace weir
