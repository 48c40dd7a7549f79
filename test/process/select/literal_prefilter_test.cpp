#include "process/select/literal_prefilter.hpp"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>

#include "process/select/patterns.hpp"
#include "record/batch.hpp"
#include "test/support/random.hpp"

namespace weir::process::filter {
namespace {

bool passes(const std::string& pattern, std::string_view value) {
    return LiteralPrefilter({&pattern, 1}).may_match(as_bytes(value));
}

std::vector<bool> matches_of(std::span<const std::string> patterns,
                             std::span<const std::string> texts) {
    const PatternSet set(patterns);
    Scanner scanner;
    scanner.prepare(set);
    std::vector<Bytes> values(texts.size());
    std::ranges::transform(texts, values.begin(), [](auto& text) { return as_bytes(text); });
    record::PerRecord<bool> found{};
    scanner.find(set, values, found.data());
    std::vector<bool> matches(texts.size());
    std::copy_n(found.begin(), texts.size(), matches.begin());
    return matches;
}

/// The prefilter finds no literals in a group, so Hyperscan sees every value.
std::vector<bool> plain_matches_of(const std::string& pattern, std::span<const std::string> texts) {
    return matches_of({{"(" + pattern + ")"}}, texts);
}

TEST(LiteralPrefilter, RulesOutValuesWithoutALiteral) {
    EXPECT_FALSE(passes(R"(^[a-z]+\d{1,3}\.video\.example$)", "www7.news.test"));
    EXPECT_FALSE(passes("(?i)video|music", "news.test"));
    EXPECT_FALSE(passes("video", "vid"));
    EXPECT_TRUE(passes("(?i)video|music", "MUSIC.test"));
}

TEST(LiteralPrefilter, RulesOutNothingWhereItCouldBeWrong) {
    for (const char* pattern :
         {"video|tv", "(video)", "vide?", "abcd{0}", R"(\x61bcd)", "(?x)a b c d", R"([\Q]abcd\E])",
          "[]abcd]", "[[:alpha:]abcd]", "(?#abcd)", "x{1000}", ""}) {
        EXPECT_TRUE(passes(pattern, "")) << pattern;
    }
}

TEST(LiteralPrefilter, NeverChangesWhatHyperscanFinds) {
    // Each piece of a pattern, and texts that it may match.
    const std::vector<std::vector<std::string>> pieces{{"abcd", "abcd", "ABCD"},
                                                       {"efghi", "efghi", "efgh"},
                                                       {"jk", "jk"},
                                                       {"l", "l", ""},
                                                       {"m?", "m", ""},
                                                       {"n*", "nn", ""},
                                                       {"o+", "o", "oo"},
                                                       {"p{0,2}", "", "pp"},
                                                       {"q{,2}", "q{,2}", "q"},
                                                       {R"(\.)", "."},
                                                       {R"(\d)", "7"},
                                                       {R"(\\)", R"(\)"},
                                                       {R"(\()", "("},
                                                       {R"(\|)", "|"},
                                                       {".", "\n", "x"},
                                                       {"[rstu]", "r"},
                                                       {"[^)|vwxy]", "a"},
                                                       {R"([\]wxyz])", "]"},
                                                       {"(stuv|wxyz)", "stuv"},
                                                       {"(?:stuv)?", "", "stuv"},
                                                       {"(?i:a(b|c)defg)*", ""},
                                                       {"|", ""},
                                                       {"]", "]"},
                                                       {"}", "}"},
                                                       {"\xC3\xA9", "\xC3\xA9"}};
    test::Random random(7);
    i64 matches = 0;
    i64 ruled_out = 0;
    for (int round = 0; round < 250; ++round) {
        std::string pattern = random.below(4) == 0 ? "(?i)" : "";
        std::array<std::string, 32> texts;
        for (u64 left = 2 + random.below(5); left > 0; --left) {
            const auto& piece = pieces[random.below(random.below(3) == 0 ? 3 : pieces.size())];
            pattern += piece.front();
            for (std::string& text : texts) {
                text += random.below(8) == 0 ? "" : piece[1 + random.below(piece.size() - 1)];
            }
        }
        if (passes(pattern, "")) {
            continue;
        }
        const std::vector<bool> found = matches_of({&pattern, 1}, texts);
        ASSERT_EQ(found, plain_matches_of(pattern, texts)) << pattern;
        matches += std::ranges::count(found, true);
        ruled_out +=
            std::ranges::count_if(texts, [&](auto& text) { return !passes(pattern, text); });
    }
    EXPECT_GT(matches, 500);
    EXPECT_GT(ruled_out, 200);
}

TEST(LiteralPrefilter, LeadsToTheGroupOfEachOfManyPatterns) {
    test::Random random(8);
    const auto name = [&] {
        std::string letters(5 + random.below(4), ' ');
        std::ranges::generate(letters, [&] { return static_cast<char>('a' + random.below(6)); });
        return letters;
    };
    for (const char* first : {"^x$", "yyyyy"}) {
        std::vector<std::string> patterns{first};
        std::vector<std::string> texts{"x", "yyyyy"};
        std::vector<bool> expected{first[0] == '^', first[0] == 'y'};
        for (int count = 0; count < 500; ++count) {
            const std::array names{name(), name()};
            patterns.push_back(fmt::format("{0}{1}$|{0}{2}$", count, names[0], names[1]));
            expected.push_back(random.below(4) != 0);
            texts.push_back(fmt::format("{}{}{}{}", std::string(random.below(80), '.'), count,
                                        names[random.below(2)], expected.back() ? "" : "."));
        }
        EXPECT_GT(LiteralPrefilter(patterns).groups().size(), 3U);
        EXPECT_EQ(matches_of(patterns, texts), expected);
    }
}

}  // namespace
}  // namespace weir::process::filter
