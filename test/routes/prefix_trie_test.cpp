#include "routes/prefix_trie.hpp"

#include <gtest/gtest.h>

#include <map>
#include <mutex>
#include <random>
#include <thread>

namespace weir::routes {
namespace {

using Prefixes = std::map<std::pair<u128, unsigned>, PrefixTrie::Value>;

/// With few bits set, so that prefixes nest and share nodes at every depth.
u128 draw_bits(std::mt19937_64& random) {
    u128 bits = 0;
    for (u64 left = random() % 4; left > 0; --left) {
        bits |= u128{1} << (127 - (random() % 2 == 0 ? random() % 128 : random() % 26));
    }
    return bits;
}

PrefixTrie::Match plain_find(const Prefixes& prefixes, u128 bits, unsigned longest) {
    for (unsigned length = longest + 1; length-- > 0;) {
        if (const auto found = prefixes.find({PrefixTrie::Key::of(bits, length).bits, length});
            found != prefixes.end()) {
            return {.value = found->second, .length = length};
        }
    }
    return {};
}

TEST(PrefixTrie, FindsWhatAPlainSearchDoesThroughAnyChanges) {
    // NOLINTNEXTLINE(bugprone-random-generator-seed,cert-msc32-c,cert-msc51-cpp)
    std::mt19937_64 random(1);
    Reclaimer memory;
    PrefixTrie trie(memory);
    Prefixes prefixes;
    for (PrefixTrie::Value round = 1; round <= 60; ++round) {
        for (int change = 0; change < 100; ++change) {
            const auto key = PrefixTrie::Key::of(
                draw_bits(random), static_cast<unsigned>(random() % (change % 2 == 0 ? 129 : 27)));
            const PrefixTrie::Value value = random() % 3 == 0 ? 0 : round;
            trie.set(key, value);
            value == 0 ? void(prefixes.erase({key.bits, key.length}))
                       : void(prefixes[{key.bits, key.length}] = value);
            ASSERT_EQ(trie.get(key), value);
        }
        std::array<PrefixTrie::Query, PrefixTrie::most_queries> queries;
        std::ranges::generate(
            queries, [&] { return PrefixTrie::Query{.trie = &trie, .bits = draw_bits(random)}; });
        PrefixTrie::find(queries);
        for (const PrefixTrie::Query& query : queries) {
            const PrefixTrie::Match expected = plain_find(prefixes, query.bits, 128);
            ASSERT_EQ(std::pair(query.match.value, query.match.length),
                      std::pair(expected.value, expected.length));
            const auto longest = static_cast<unsigned>(random() % 129);
            ASSERT_EQ(trie.find(query.bits, longest).value,
                      plain_find(prefixes, query.bits, longest).value);
        }
    }
    Prefixes visited;
    trie.for_each([&](const PrefixTrie::Key& key, PrefixTrie::Value value) {
        visited[{key.bits, key.length}] = value;
    });
    EXPECT_TRUE(visited == prefixes);
    for (const auto& [key, value] : prefixes) {
        trie.set({.bits = key.first, .length = key.second}, 0);
    }
    EXPECT_EQ(memory.octets(), 0U);
}

TEST(PrefixTrie, AReaderAlwaysFindsWhatStaysWhileItsNodesAreReplaced) {
    Reclaimer memory;
    PrefixTrie trie(memory);
    const u128 lasting = u128{0x0A0001} << 104;
    trie.set({.bits = lasting, .length = 24}, 7);
    std::atomic<bool> is_done = false;
    u64 wrong = 0;
    std::thread worker([&] {
        Reclaimer::Reader reader(memory);
        while (!is_done) {
            const std::scoped_lock reading(reader);
            wrong += trie.find(lasting | 1).value == 7 ? 0 : 1;
        }
    });
    for (unsigned change = 0; change < 20'000; ++change) {
        trie.set({.bits = u128{0x0A0002 + (change % 7 * 0x81)} << 104, .length = 24}, change % 2);
        memory.collect();
    }
    is_done = true;
    worker.join();
    EXPECT_EQ(wrong, 0U);
}

}  // namespace
}  // namespace weir::routes
