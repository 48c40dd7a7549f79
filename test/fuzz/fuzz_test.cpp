// The fuzz targets without libFuzzer: their seeds, their findings, and a short seeded round.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include "core/files.hpp"
#include "core/log.hpp"
#include "test/fuzz/support/samples.hpp"
#include "test/fuzz/support/strict_json.hpp"
#include "test/fuzz/support/strict_reader.hpp"
#include "test/support/messages.hpp"
#include "test/support/random.hpp"

namespace weir::fuzz {
namespace {

const std::vector<Target>& targets() {
    static const std::vector<Target> all = [] {
        log::start_queueing();  // with no thread to write them, warnings of damage go nowhere
        return all_targets();
    }();
    return all;
}

Octets mutant_of(const Target& target, test::Random& random) {
    Octets input = target.seeds[random.below(target.seeds.size())];
    for (u64 changes = 1 + random.below(3); changes > 0 && !input.empty(); --changes) {
        const auto at = input.begin() + static_cast<long>(random.below(input.size()));
        const u64 kind = random.below(8);
        if (kind == 0) {
            input.erase(at, at + std::min<long>(input.end() - at, 1 + random.below(8)));
        } else if (kind == 1 && !target.words.empty()) {
            const std::string& word = target.words[random.below(target.words.size())];
            input.insert(at, word.begin(), word.end());
        } else {
            *at = static_cast<u8>(kind == 2 ? 0 : kind == 3 ? 0xFF : *at ^ (1 << random.below(8)));
        }
    }
    input.shrink_to_fit();
    return input;
}

/// Whether the input was accepted. A failure shows it in a form that `xxd -r -p` reads.
bool attempt(const Target& target, const Octets& input) {
    try {
        return target.run(input);
    } catch (const std::exception& failure) {
        ADD_FAILURE() << target.name << ": " << failure.what() << '\n'
                      << fmt::format("{:02x}", fmt::join(input, ""));
        return true;
    }
}

TEST(FuzzTest, EachSeedIsAccepted) {
    for (const Target& target : targets()) {
        for (std::size_t index = 0; index < target.seeds.size(); ++index) {
            EXPECT_TRUE(attempt(target, target.seeds[index])) << target.name << ' ' << index;
        }
    }
}

TEST(FuzzTest, PropertiesHoldOfMutatedSeeds) {
    for (const Target& target : targets()) {
        test::Random random(8);
        for (unsigned round = 0; round < target.rounds; ++round) {
            attempt(target, mutant_of(target, random));
        }
    }
}

TEST(FuzzTest, FindingsStayFixed) {
    for (const auto& finding : std::filesystem::directory_iterator(WEIR_FUZZ_FINDINGS)) {
        const std::string name = finding.path().filename();
        SCOPED_TRACE(name);
        const auto target =
            std::ranges::find(targets(), name.substr(0, name.find('-')), &Target::name);
        ASSERT_NE(target, targets().end());
        attempt(*target, test::text(read_file(finding.path())));
    }
}

TEST(FuzzTest, TheStrictReaderRefusesEachKindOfFault) {
    using test::message;
    using test::set;
    const auto is_valid = [](const Octets& next, bool is_reliable = true) {
        StrictReader reader({.is_reliable = is_reliable});
        reader.read(sample_ipfix().front());
        try {
            reader.read(next);
        } catch (const InvalidIpfix&) {
            return false;
        }
        return true;
    };
    const Octets record = set(257, {0, 0, 0, 7, 1});
    const Octets withdrawal = message({set(2, {1, 0, 0, 0})}, 1, 3);
    EXPECT_TRUE(is_valid(message({record}, 1, 3)) && is_valid(withdrawal));
    EXPECT_FALSE(is_valid(withdrawal, false));
    EXPECT_FALSE(is_valid(message({record}, 1, 4)));
    EXPECT_FALSE(is_valid(message({record}, 2, 0)));
    EXPECT_FALSE(is_valid(test::join({message({}, 1, 3), record})));
    for (const Octets& faulty :
         {set(257, {}), set(257, {0, 0, 0, 7, 1, 9}), set(256, {0, 0, 0, 0, 0, 0, 2, 'a'}),
          set(4, {0}), set(2, {1, 9, 0, 0}), set(2, {0, 9, 0, 1, 0, 1, 0, 1}),
          set(2, {1, 0, 0, 1, 0, 1, 0, 1}), set(2, {1, 9, 0, 1, 0, 1, 0, 0}),
          set(3, {1, 9, 0, 1, 0, 0, 0, 1, 0, 1}), Octets{1, 1, 0, 9, 0}}) {
        EXPECT_FALSE(is_valid(message({faulty}, 1, 3))) << testing::PrintToString(faulty);
    }
}

TEST(FuzzTest, TheJsonCheckRefusesEachKindOfFault) {
    EXPECT_TRUE(is_json_line("{\"a\":[-1.5e+3,null,\"\\u0001\\\"\xC3\xA9\"],\"b\":{}}\n"));
    for (const std::string& faulty :
         words_of("[1,] {\"a\"} {1:2} nan 01 1. \"\t\" \"\\x\" \"\xE9\" \"a [1]]")) {
        EXPECT_FALSE(is_json_line(faulty + '\n')) << faulty;
    }
}

}  // namespace
}  // namespace weir::fuzz
