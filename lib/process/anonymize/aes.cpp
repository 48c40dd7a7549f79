#include "process/anonymize/aes.hpp"

#include <cpuid.h>
#include <immintrin.h>

#include <algorithm>

namespace weir::process::anonymize {
namespace {

using RoundKeys = std::array<Block, Aes::rounds + 1>;

__m128i& lanes_of(Block& block) {
    return *reinterpret_cast<__m128i*>(&block);
}

template <int Constant>
[[gnu::target("aes")]] __m128i next_round_key(__m128i key) {
    const __m128i substituted = _mm_shuffle_epi32(_mm_aeskeygenassist_si128(key, Constant), 0xFF);
    key ^= _mm_slli_si128(key, 4);
    return key ^ _mm_slli_si128(key, 8) ^ substituted;
}

template <int... Constants>
void expand(RoundKeys& keys) {
    std::size_t round = 0;
    ((lanes_of(keys[round + 1]) = next_round_key<Constants>(lanes_of(keys[round])), ++round), ...);
}

[[gnu::target("aes")]] void encrypt_with_aes_ni(RoundKeys keys, std::span<Block> blocks) {
    for (Block& block : blocks) {
        __m128i state = lanes_of(block) ^ lanes_of(keys.front());
#pragma GCC unroll 9
        for (std::size_t round = 1; round < Aes::rounds; ++round) {
            state = _mm_aesenc_si128(state, lanes_of(keys[round]));
        }
        lanes_of(block) = _mm_aesenclast_si128(state, lanes_of(keys.back()));
    }
}

bool has_vaes() {
    unsigned unused = 0;
    unsigned features = 0;
    return __get_cpuid_count(7, 0, &unused, &unused, &features, &unused) != 0 &&
           (features & bit_VAES) != 0;
}

}  // namespace

AesKernel best_aes_kernel() {
    if (!__builtin_cpu_supports("aes")) {
        return AesKernel::plain;
    }
    if (!has_vaes() || !__builtin_cpu_supports("avx2")) {
        return AesKernel::aes_ni;
    }
    return __builtin_cpu_supports("avx512bw") ? AesKernel::vaes_avx512 : AesKernel::vaes_avx2;
}

// OpenSSL's newer interface needs a context for each thread, and a call for each block is slow in
// it.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

Aes::Aes(std::span<const u8, 16> key, AesKernel kernel) : is_plain_(kernel == AesKernel::plain) {
    if (is_plain_) {
        AES_set_encrypt_key(key.data(), 128, &plain_key_);
    } else {
        std::ranges::copy(key, round_keys_.front().octets.begin());
        expand<0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x40, 0x80, 0x1B, 0x36>(round_keys_);
    }
}

void Aes::encrypt(std::span<Block> blocks) const {
    if (!is_plain_) {
        encrypt_with_aes_ni(round_keys_, blocks);
        return;
    }
    for (Block& block : blocks) {
        AES_encrypt(block.octets.data(), block.octets.data(), &plain_key_);
    }
}

#pragma GCC diagnostic pop

}  // namespace weir::process::anonymize
