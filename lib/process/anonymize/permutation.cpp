#include "process/anonymize/permutation.hpp"

#include <algorithm>
#include <array>

#include "core/endian.hpp"

namespace weir::process::anonymize {
namespace {

constexpr std::size_t together = 16;

}  // namespace

Permutation::Permutation(const Key& key, std::string_view purpose, unsigned bits)
    : aes_(key.derive(purpose), best_aes_kernel()), half_(bits / 2) {}

void Permutation::encipher(std::span<u64> numbers) const {
    constexpr u64 rounds = 10;
    const u64 low = (u64{1} << half_) - 1;
    std::array<Block, together> blocks;
    for (u64 round = 0; round < rounds; ++round) {
        for (std::size_t i = 0; i < numbers.size(); ++i) {
            blocks[i] = {};
            store64(blocks[i].octets.data(), round << 32 | (numbers[i] & low));
        }
        aes_.encrypt(std::span(blocks).first(numbers.size()));
        for (std::size_t i = 0; i < numbers.size(); ++i) {
            numbers[i] = (numbers[i] & low) << half_ |
                         ((numbers[i] >> half_ ^ load64(blocks[i].octets.data())) & low);
        }
    }
}

void Permutation::apply(std::span<u64> numbers, u64 least) const {
    for (std::size_t first = 0; first < numbers.size(); first += together) {
        const std::span<u64> some =
            numbers.subspan(first, std::min(together, numbers.size() - first));
        if (std::ranges::all_of(some, [&](u64 number) { return number < least; })) {
            continue;
        }
        std::array<u64, together> results{};
        std::ranges::copy(some, results.begin());
        encipher(std::span(results).first(some.size()));
        for (std::size_t i = 0; i < some.size(); ++i) {
            // Following the cycle past the numbers that stay keeps the rest one to one.
            while (some[i] >= least && results[i] < least) {
                encipher({&results[i], 1});
            }
            some[i] = some[i] < least ? some[i] : results[i];
        }
    }
}

}  // namespace weir::process::anonymize
