#include <gtest/gtest.h>

#include <random>
#include <vector>

#include "net/prefix_map.hpp"

namespace weir::net {
namespace {

TEST(PrefixMap, FindsTheLongestOfRandomPrefixes) {
    for (const std::size_t count : {0, 1, 5, 400}) {
        std::mt19937_64 random(count);
        // Few different bits, so that prefixes nest and reach both ends of the address space.
        const auto any_address = [&] {
            const u64 bits = (random() & 0xC300'0181'C300'0181) ^ (random() % 2 == 0 ? 0 : ~u64{0});
            return random() % 2 == 0 ? Address::v4(static_cast<u32>(bits))
                                     : Address{.high = bits, .low = bits};
        };
        std::vector<PrefixMap::Entry> entries(count);
        for (auto& [prefix, value] : entries) {
            prefix.address = any_address();
            prefix.length =
                static_cast<unsigned>(128 - (random() % ((8U * prefix.address.size()) + 1)));
            value = static_cast<u32>(prefix.first().hash() << 16 >> 48 << 8 | prefix.length);
        }
        const PrefixMap map(entries);
        for (unsigned i = 0; i < 500; ++i) {
            const Address address = any_address();
            const PrefixMap::Entry* best = nullptr;
            for (const PrefixMap::Entry& entry : entries) {
                best = entry.prefix.contains(address) &&
                               (best == nullptr || entry.prefix.length > best->prefix.length)
                           ? &entry
                           : best;
            }
            ASSERT_EQ(map.find(address), best == nullptr ? PrefixMap::none : best->value)
                << address.text();
        }
    }
}

}  // namespace
}  // namespace weir::net
