#include "process/sample/bob_hash.hpp"

#include <array>

#include "core/endian.hpp"

namespace weir::process::sample {
namespace {

using State = std::array<u32, 3>;

/// Each word in turn takes from the other two; a negative shift goes left.
void mix(State& words) {
    constexpr std::array<int, 9> shifts{13, -8, 13, 12, -16, 5, 3, -10, 15};
#pragma GCC unroll 9
    for (std::size_t round = 0; round < shifts.size(); ++round) {
        const u32 previous = words[(round + 2) % 3];
        u32& word = words[round % 3];
        word = (word - words[(round + 1) % 3] - previous) ^
               (shifts[round] < 0 ? previous << -shifts[round] : previous >> shifts[round]);
    }
}

}  // namespace

u32 bob_hash(Bytes octets, u32 initial) {
    constexpr u32 golden_ratio = 0x9E3779B9;
    constexpr std::size_t block_size = 12;
    State words{golden_ratio, golden_ratio, initial};
    Bytes rest = octets;
    for (; rest.size() >= block_size; rest = rest.subspan(block_size)) {
        for (std::size_t i = 0; i < words.size(); ++i) {
            words[i] += load_raw<u32>(&rest[4 * i]);
        }
        mix(words);
    }
    // The lowest octet of the last word is kept for the length.
    for (std::size_t i = 0; i < rest.size(); ++i) {
        words[i / 4] += u32{rest[i]} << (8 * ((i % 4) + (i / 8)));
    }
    words[2] += static_cast<u32>(octets.size());
    mix(words);
    return words[2];
}

}  // namespace weir::process::sample
