#include "process/anonymize/crypto_pan.hpp"

#include <immintrin.h>

#include <algorithm>

namespace weir::process::anonymize {
namespace {

using Patterns = CryptoPan::Patterns;

constexpr unsigned group = CryptoPan::group;
constexpr std::size_t slice = 128;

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

[[gnu::target("avx512f,avx512bw,vaes,bmi2")]] void flips_with_vaes(const Aes& aes,
                                                                   const Patterns& patterns,
                                                                   std::span<const Block> addresses,
                                                                   u16* flips) {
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
      kernel_(std::array{flips_plain, flips_with_aes_ni, flips_with_vaes}[static_cast<u8>(kernel)]),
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

/// From the last group to the first, as each depends only on the bits up to its own.
void CryptoPan::flip_groups(std::span<Block> addresses, unsigned groups) const {
    std::array<u16, slice> flips;
    for (unsigned index = addresses.empty() ? 0 : groups; index-- > 0;) {
        if (index != 0) {
            kernel_(aes_, patterns_[index], addresses, flips.data());
        }
        for (std::size_t i = 0; i < addresses.size(); ++i) {
            u8* const bits = &addresses[i].octets[2 * index];
            store16(bits, load16(bits) ^ (index == 0 ? first_flips_[load16(bits)] : flips[i]));
        }
    }
}

void CryptoPan::apply(std::span<net::Address> addresses) const {
    while (!addresses.empty()) {
        const bool is_v4 = addresses.front().is_v4();
        std::size_t count = 0;
        for (; count < std::min(slice, addresses.size()) && addresses[count].is_v4() == is_v4;
             ++count) {
        }
        alignas(Block) std::array<u8, slice * sizeof(Block)> memory;  // not worth clearing
        const std::span blocks(reinterpret_cast<Block*>(memory.data()), count);
        for (std::size_t i = 0; i < count; ++i) {
            new (&blocks[i]) Block(
                block_of(is_v4 ? u128{addresses[i].v4_value()} << 96 : addresses[i].number()));
        }
        flip_groups(blocks, (is_v4 ? 32 : 128) / group);
        for (std::size_t i = 0; i < count; ++i) {
            addresses[i] = net::Address::load({blocks[i].octets.data(), is_v4 ? 4U : 16U});
        }
        addresses = addresses.subspan(count);
    }
}

}  // namespace weir::process::anonymize
