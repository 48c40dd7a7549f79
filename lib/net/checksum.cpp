#include "net/checksum.hpp"

#include <immintrin.h>

#include <algorithm>
#include <array>
#include <vector>

#include "core/endian.hpp"

namespace weir::net {
namespace {

u64 sum_plain(Bytes bytes) {
    u64 sum = 0;
    std::size_t at = 0;
    for (; at + 4 <= bytes.size(); at += 4) {
        sum += load_raw<u32>(&bytes[at]);
    }
    for (; at < bytes.size(); ++at) {
        sum += u64{bytes[at]} << (at % 2 * 8);
    }
    return sum;
}

// The vector kernels add whole 64-bit lanes, wrapping, and their upper halves beside them. The sum
// of the lower halves is the difference, which saves masking them out in the loop.
template <class Lanes>
[[gnu::always_inline]] inline u64 sum_of_halves(const Lanes& whole, const Lanes& upper) {
    const Lanes halves = whole - (upper << 32) + upper;
    u64 sum = 0;
    for (std::size_t lane = 0; lane < sizeof(Lanes) / sizeof(u64); ++lane) {
        sum += halves[lane];
    }
    return sum;
}

[[gnu::target("avx2")]] u64 sum_avx2(Bytes bytes) {
    using Lanes [[gnu::vector_size(32)]] = u64;
    // The last load overlaps those before it, and keeps only what is new.
    static constexpr auto keep_last = [] {
        std::array<u8, 2 * sizeof(Lanes)> mask{};
        std::fill(mask.begin() + sizeof(Lanes), mask.end(), 0xFF);
        return mask;
    }();
    const std::size_t even = bytes.size() & ~std::size_t{1};
    if (even < sizeof(Lanes)) {
        return sum_plain(bytes);
    }
    const u8* const end = bytes.data() + (even / sizeof(Lanes) * sizeof(Lanes));
    const auto load = [](const u8* at) { return reinterpret_cast<const __m256i*>(at); };
    auto whole =
        reinterpret_cast<Lanes>(_mm256_loadu_si256(load(&bytes[even - sizeof(Lanes)])) &
                                _mm256_loadu_si256(load(&keep_last[even % sizeof(Lanes)])));
    Lanes upper = whole >> 32;
#pragma GCC unroll 4
    for (const u8* at = bytes.data(); at != end; at += sizeof(Lanes)) {
        auto lanes = reinterpret_cast<Lanes>(_mm256_loadu_si256(load(at)));
        asm("" : "+x"(lanes));  // or else it is loaded twice
        whole += lanes;
        upper += lanes >> 32;
    }
    return sum_of_halves(whole, upper) + (even == bytes.size() ? 0 : bytes.back());
}

[[gnu::target("avx512f,avx512bw")]] u64 sum_avx512(Bytes bytes) {
    using Lanes [[gnu::vector_size(64)]] = u64;
    const std::size_t tail = bytes.size() % sizeof(Lanes);
    const std::size_t body = bytes.size() - tail;
    auto whole =
        reinterpret_cast<Lanes>(_mm512_maskz_loadu_epi8((u64{1} << tail) - 1, bytes.data() + body));
    Lanes upper = whole >> 32;
    for (std::size_t at = 0; at < body; at += sizeof(Lanes)) {
        const auto lanes = reinterpret_cast<Lanes>(_mm512_loadu_si512(&bytes[at]));
        whole += lanes;
        upper += lanes >> 32;
    }
    return sum_of_halves(whole, upper);
}

std::vector<SumKernel> supported_kernels() {
    __builtin_cpu_init();
    std::vector<SumKernel> kernels{sum_plain};
    if (__builtin_cpu_supports("avx2")) {
        kernels.push_back(sum_avx2);
    }
    // VBMI2 marks the processors that run 512-bit code without lowering their clock much.
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vbmi2")) {
        kernels.push_back(sum_avx512);
    }
    return kernels;
}

}  // namespace

std::span<const SumKernel> sum_kernels() {
    static const std::vector<SumKernel> kernels = supported_kernels();
    return kernels;
}

u64 partial_sum(Bytes bytes) {
    static const SumKernel fastest = sum_kernels().back();
    return fastest(bytes);
}

}  // namespace weir::net
