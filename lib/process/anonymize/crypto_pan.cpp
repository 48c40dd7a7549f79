#include "process/anonymize/crypto_pan.hpp"

#include <immintrin.h>

#include <algorithm>

namespace weir::process::anonymize {
namespace {

using Patterns = CryptoPan::Patterns;

constexpr unsigned group = CryptoPan::group;
constexpr std::size_t slice = flips_at_once;

void flips_plain(const Aes& aes, const Patterns& patterns, std::span<const Block> addresses,
                 u16* flips) {
    for (const Block& address : addresses) {
        std::array<Block, group> blocks;
        for (unsigned bit = 0; bit < group; ++bit) {
            for (std::size_t i = 0; i < sizeof(Block); ++i) {
                blocks[bit].octets[i] = (address.octets[i] & patterns.masks[bit].octets[i]) |
                                        patterns.pads[bit].octets[i];
            }
        }
        aes.encrypt(blocks);
        unsigned all = 0;
        for (unsigned bit = 0; bit < group; ++bit) {
            all |= unsigned{blocks[bit].octets[0]} >> 7 << bit;
        }
        *flips++ = static_cast<u16>(all);
    }
}

__m128i load_block(const Block& block) {
    return _mm_load_si128(reinterpret_cast<const __m128i*>(&block));
}

[[gnu::target("aes")]] void flips_with_aes_ni(const Aes& aes, const Patterns& patterns,
                                              std::span<const Block> addresses, u16* flips) {
    constexpr unsigned width = 8;  // enough to hide the latency of a round
    const auto& keys = aes.round_keys();
    for (const Block& address : addresses) {
        unsigned all = 0;
        for (unsigned first = 0; first < group; first += width) {
            __m128i states[width];
#pragma GCC unroll 8
            for (unsigned i = 0; i < width; ++i) {
                states[i] = ((load_block(address) & load_block(patterns.masks[first + i])) |
                             load_block(patterns.pads[first + i])) ^
                            load_block(keys.front());
            }
            for (std::size_t round = 1; round < Aes::rounds; ++round) {
#pragma GCC unroll 8
                for (__m128i& state : states) {
                    state = _mm_aesenc_si128(state, load_block(keys[round]));
                }
            }
#pragma GCC unroll 8
            for (unsigned i = 0; i < width; ++i) {
                all |=
                    (_mm_movemask_epi8(_mm_aesenclast_si128(states[i], load_block(keys.back()))) &
                     1U)
                    << (first + i);
            }
        }
        *flips++ = static_cast<u16>(all);
    }
}

/// The shuffle that keeps only a state's first diagonal, and moves it on by so many columns.
constexpr Block diagonal_to(unsigned column) {
    constexpr u8 zero = 0x80;
    Block shuffle;
    shuffle.octets.fill(zero);
    for (const u8 place : {0, 5, 10, 15}) {
        shuffle.octets[(place + (4 * column)) % 16] = place;
    }
    return shuffle;
}

[[gnu::target("avx2")]] __m256i load_blocks(const Block& low, const Block& high) {
    return _mm256_set_m128i(load_block(high), load_block(low));
}

/// Only the first octet of each result counts, and that depends on just one diagonal of the state
/// before the last two rounds. So four blocks share a state for those, with a column for each.
[[gnu::target("avx2,vaes")]] void flips_with_avx2(const Aes& aes, const Patterns& patterns,
                                                  std::span<const Block> addresses, u16* flips) {
    constexpr unsigned columns = 4;
    constexpr unsigned vectors = group / 2;
    constexpr std::size_t whole_rounds = Aes::rounds - 2;
    static constexpr std::array diagonals{diagonal_to(0), diagonal_to(1), diagonal_to(2),
                                          diagonal_to(3)};
    __m256i keys[Aes::rounds + 1];
    for (std::size_t round = 0; round <= Aes::rounds; ++round) {
        const Block& key = aes.round_keys()[round];
        keys[round] = round <= whole_rounds ? load_blocks(key, key)
                                            : _mm256_set1_epi32(load_raw<int>(key.octets.data()));
    }
    __m256i masks[vectors];
    __m256i pads[vectors];
    __m256i shuffles[vectors];
    for (unsigned i = 0; i < vectors; ++i) {
        const unsigned low = i + (i / columns * columns);  // so that the flips come out in order
        masks[i] = load_blocks(patterns.masks[low], patterns.masks[low + columns]);
        pads[i] = load_blocks(patterns.pads[low], patterns.pads[low + columns]) ^ keys[0];
        shuffles[i] = load_blocks(diagonals[i % columns], diagonals[i % columns]);
    }
    for (const Block& address : addresses) {
        const __m256i repeated = _mm256_broadcastsi128_si256(load_block(address));
        __m256i states[vectors];
#pragma GCC unroll 8
        for (unsigned i = 0; i < vectors; ++i) {
            states[i] = (repeated & masks[i]) ^ pads[i];
        }
#pragma GCC unroll 8
        for (std::size_t round = 1; round <= whole_rounds; ++round) {
#pragma GCC unroll 8
            for (__m256i& state : states) {
                state = _mm256_aesenc_epi128(state, keys[round]);
            }
        }
        __m256i shared[vectors / columns]{};
#pragma GCC unroll 8
        for (unsigned i = 0; i < vectors; ++i) {
            shared[i / columns] |= _mm256_shuffle_epi8(states[i], shuffles[i]);
        }
        unsigned all = 0;
#pragma GCC unroll 2
        for (unsigned half = 0; half < 2; ++half) {
            const __m256i result = _mm256_aesenclast_epi128(
                _mm256_aesenc_epi128(shared[half], keys[Aes::rounds - 1]), keys[Aes::rounds]);
            all |= _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_slli_epi32(result, 24)))
                   << (half * group / 2);
        }
        *flips++ = static_cast<u16>(all);
    }
}

[[gnu::target("avx512f,avx512bw,vaes,bmi2")]] void flips_with_avx512(
    const Aes& aes, const Patterns& patterns, std::span<const Block> addresses, u16* flips) {
    constexpr unsigned lanes = 4;
    constexpr u64 first_octets = 0x0001'0001'0001'0001;
    constexpr __mmask16 everywhere = 0xFFFF;
    __m512i keys[Aes::rounds + 1];
#pragma GCC unroll 11
    for (std::size_t round = 0; round <= Aes::rounds; ++round) {
        keys[round] = _mm512_maskz_broadcast_i32x4(everywhere, load_block(aes.round_keys()[round]));
    }
    for (const Block& address : addresses) {
        const __m512i repeated = _mm512_maskz_broadcast_i32x4(everywhere, load_block(address));
        __m512i states[group / lanes];
#pragma GCC unroll 4
        for (unsigned i = 0; i < group / lanes; ++i) {
            states[i] = ((repeated & _mm512_load_si512(&patterns.masks[lanes * i])) |
                         _mm512_load_si512(&patterns.pads[lanes * i])) ^
                        keys[0];
        }
#pragma GCC unroll 9
        for (std::size_t round = 1; round < Aes::rounds; ++round) {
#pragma GCC unroll 4
            for (__m512i& state : states) {
                state = _mm512_aesenc_epi128(state, keys[round]);
            }
        }
        u64 all = 0;
#pragma GCC unroll 4
        for (unsigned i = 0; i < group / lanes; ++i) {
            all |= _pext_u64(
                       _mm512_movepi8_mask(_mm512_aesenclast_epi128(states[i], keys[Aes::rounds])),
                       first_octets)
                   << (lanes * i);
        }
        *flips++ = static_cast<u16>(all);
    }
}

Block block_of(u128 number) {
    Block block;
    const __m128i halves =
        _mm_set_epi64x(static_cast<i64>(__builtin_bswap64(static_cast<u64>(number))),
                       static_cast<i64>(__builtin_bswap64(static_cast<u64>(number >> 64))));
    _mm_store_si128(reinterpret_cast<__m128i*>(&block), halves);
    return block;
}

}  // namespace

CryptoPan::CryptoPan(const Key& key, AesKernel kernel)
    : aes_(std::span(key.octets).first<16>(), kernel),
      kernel_(std::array{flips_plain, flips_with_aes_ni, flips_with_avx2,
                         flips_with_avx512}[static_cast<u8>(kernel)]),
      first_flips_(1 << group) {
    Block pad;
    std::ranges::copy(std::span(key.octets).last<16>(), pad.octets.begin());
    aes_.encrypt({&pad, 1});
    for (unsigned bit = 0; bit < 128; ++bit) {
        const u128 from_bit_on = ~u128{0} >> bit;
        patterns_[bit / group].masks[group - 1 - (bit % group)] = block_of(~from_bit_on);
        patterns_[bit / group].pads[group - 1 - (bit % group)] =
            block_of(net::Address::load_v6(pad.octets.data()).number() & from_bit_on);
    }
    for (std::size_t first = 0; first < first_flips_.size(); ++first) {
        const Block address = block_of(u128{first} << (128 - group));
        kernel_(aes_, patterns_.front(), {&address, 1}, &first_flips_[first]);
    }
}

/// `Bits` is a type whose highest bit is the first of an address.
template <class Bits>
void CryptoPan::add_flips(std::span<const Bits> addresses, unsigned first_group, unsigned end_group,
                          Bits* flips) const {
    constexpr unsigned width = 8 * sizeof(Bits);
    alignas(Block) std::array<u8, slice * sizeof(Block)> memory;  // not worth clearing
    const std::span blocks(reinterpret_cast<Block*>(memory.data()), addresses.size());
    for (std::size_t i = 0; i < addresses.size(); ++i) {
        new (&blocks[i]) Block(block_of(u128{addresses[i]} << (128 - width)));
        if (first_group == 0) {
            flips[i] = Bits{first_flips_[static_cast<u16>(addresses[i] >> (width - group))]}
                       << (width - group);
        }
    }
    std::array<u16, slice> found;
    for (unsigned index = std::max(first_group, 1U); index < end_group && !blocks.empty();
         ++index) {
        kernel_(aes_, patterns_[index], blocks, found.data());
        const std::size_t offset = sizeof(Bits) - (sizeof(u16) * (index + 1));
        for (std::size_t i = 0; i < addresses.size(); ++i) {
            store_raw(reinterpret_cast<u8*>(&flips[i]) + offset, found[i]);
        }
    }
}

void CryptoPan::apply_to_v4(std::span<net::Address> addresses, Cache* cache) const {
    std::array<u32, slice> keys;
    std::array<u32, slice> flips;
    std::ranges::transform(addresses, keys.begin(), &net::Address::v4_value);
    FlipCache<u32>::find(
        cache == nullptr ? nullptr : &cache->v4, {keys.data(), addresses.size()}, flips.data(),
        [this](std::span<const u32> missed, u32* out) { add_flips(missed, 0, 32 / group, out); });
    for (std::size_t i = 0; i < addresses.size(); ++i) {
        addresses[i].low ^= flips[i];
    }
}

void CryptoPan::apply_to_v6(std::span<net::Address> addresses, Cache* cache) const {
    constexpr unsigned site_length = 48;
    const auto work_out = [&](std::span<const u128> missed, u128* out) {
        std::array<u64, slice> sites;
        std::array<u64, slice> site_flips;
        std::ranges::transform(missed, sites.begin(), [](u128 address) {
            return static_cast<u64>(address >> (128 - site_length)) << (64 - site_length);
        });
        FlipCache<u64>::find(cache == nullptr ? nullptr : &cache->sites,
                             {sites.data(), missed.size()}, site_flips.data(),
                             [this](std::span<const u64> unknown, u64* flips) {
                                 add_flips(unknown, 0, site_length / group, flips);
                             });
        std::transform(site_flips.begin(), site_flips.begin() + missed.size(), out,
                       [](u64 flips) { return u128{flips} << 64; });
        add_flips(missed, site_length / group, 128 / group, out);
    };
    std::array<u128, slice> keys;
    std::array<u128, slice> flips;
    std::ranges::transform(addresses, keys.begin(), &net::Address::number);
    FlipCache<u128>::find(cache == nullptr ? nullptr : &cache->v6, {keys.data(), addresses.size()},
                          flips.data(), work_out);
    for (std::size_t i = 0; i < addresses.size(); ++i) {
        addresses[i] = net::Address::of(keys[i] ^ flips[i]);
    }
}

void CryptoPan::apply(std::span<net::Address> addresses, Cache* cache) const {
    while (!addresses.empty()) {
        const bool is_v4 = addresses.front().is_v4();
        std::size_t count = 0;
        for (; count < std::min(slice, addresses.size()) && addresses[count].is_v4() == is_v4;
             ++count) {
        }
        is_v4 ? apply_to_v4(addresses.first(count), cache)
              : apply_to_v6(addresses.first(count), cache);
        addresses = addresses.subspan(count);
    }
}

}  // namespace weir::process::anonymize
