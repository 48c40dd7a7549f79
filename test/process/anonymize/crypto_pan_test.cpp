#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <span>
#include <vector>

#include "process/anonymize/crypto_pan.hpp"
#include "process/anonymize/permutation.hpp"

namespace weir::process::anonymize {
namespace {

Key counting_key() {
    Key key;
    std::iota(key.octets.begin(), key.octets.end(), 0);
    return key;
}

class KernelTest : public testing::TestWithParam<AesKernel> {
    void SetUp() override {
        if (GetParam() > best_aes_kernel()) {
            GTEST_SKIP() << "this processor lacks the instructions";
        }
    }
};

TEST_P(KernelTest, EncryptsTheExampleOfFips197) {
    const Key key = counting_key();
    Block block{{0x00, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0x88, 0x99, 0xAA, 0xBB, 0xCC, 0xDD,
                 0xEE, 0xFF}};
    Aes(std::span(key.octets).first<16>(), GetParam()).encrypt({&block, 1});
    EXPECT_EQ(net::Address::load_v6(block.octets.data()).text(),
              "69c4:e0d8:6a7b:430:d8cd:b780:70b4:c55a");
}

/// Crypto-PAn as its authors define it, a bit at a time.
net::Address by_definition(const Key& key, const net::Address& address) {
    const Aes aes(std::span(key.octets).first<16>(), AesKernel::plain);
    Block block;
    std::ranges::copy(std::span(key.octets).last<16>(), block.octets.begin());
    aes.encrypt({&block, 1});
    const u128 pad = net::Address::load_v6(block.octets.data()).number();
    const u128 raw = address.is_v4() ? u128{address.v4_value()} << 96 : address.number();
    u128 result = raw;
    for (unsigned bit = 0; bit < 8U * address.size(); ++bit) {
        net::Address::of((raw & ~(~u128{0} >> bit)) | (pad & ~u128{0} >> bit))
            .store_v6(block.octets.data());
        aes.encrypt({&block, 1});
        result ^= u128{block.octets[0]} >> 7 << (127 - bit);
    }
    return address.is_v4() ? net::Address::v4(static_cast<u32>(result >> 96))
                           : net::Address::of(result);
}

TEST_P(KernelTest, GivesCryptoPanAsDefined) {
    std::mt19937_64 random(static_cast<u64>(GetParam()));
    std::vector<net::Address> addresses(400);
    for (std::size_t i = 0; i < addresses.size(); ++i) {
        addresses[i] = i < 200 || random() % 2 == 0
                           ? net::Address::v4(static_cast<u32>(random()))
                           : net::Address{.high = random(), .low = random()};
    }
    std::vector<net::Address> hidden = addresses;
    CryptoPan(counting_key(), GetParam()).apply(hidden);
    for (std::size_t i = 0; i < addresses.size(); ++i) {
        ASSERT_EQ(hidden[i].text(), by_definition(counting_key(), addresses[i]).text());
    }
}

TEST_P(KernelTest, ACacheChangesNoResult) {
    // NOLINTNEXTLINE(bugprone-random-generator-seed,cert-msc32-c,cert-msc51-cpp)
    std::mt19937_64 random(7);
    const CryptoPan crypto_pan(counting_key(), GetParam());
    CryptoPan::Cache cache;
    for (int round = 0; round < 40; ++round) {
        // More than the cache holds, with repeats, common /48s, and the keys that it begins with.
        std::vector<net::Address> addresses(300);
        const u64 variety = round % 4 < 2 ? 4 : 20'000;
        for (net::Address& each : addresses) {
            each = round % 2 == 0
                       ? net::Address::v4(static_cast<u32>(random() % variety * 77'777))
                       : net::Address{.high = random() % variety << 15, .low = random() % 3};
        }
        std::vector<net::Address> cached = addresses;
        crypto_pan.apply(addresses);
        crypto_pan.apply(cached, &cache);
        ASSERT_TRUE(cached == addresses) << round;
    }
}

INSTANTIATE_TEST_SUITE_P(All, KernelTest,
                         testing::Values(AesKernel::plain, AesKernel::aes_ni, AesKernel::vaes_avx2,
                                         AesKernel::vaes_avx512));

TEST(Permutation, IsOneToOneAndLeavesTheLowestAlone) {
    constexpr u64 least = 300;
    std::vector<u64> all(1 << 10);
    std::iota(all.begin(), all.end(), 0);
    std::vector<u64> moved = all;
    Permutation(counting_key(), "test", 10).apply(moved, least);
    EXPECT_TRUE(std::equal(all.begin(), all.begin() + least, moved.begin()));
    EXPECT_NE(moved, all);
    std::ranges::sort(moved);
    EXPECT_EQ(moved, all);
}

}  // namespace
}  // namespace weir::process::anonymize
