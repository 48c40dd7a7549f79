// The Internet checksum (RFC 1071). Sums are kept in memory order, so they are stored unswapped.
#pragma once

#include <bit>
#include <span>

#include "core/types.hpp"

namespace weir::net {

/// The ones' complement sum of up to 64 KiB, not yet folded. Sums of pieces that start at even
/// offsets can be added.
u64 partial_sum(Bytes bytes);

inline u16 fold_sum(u64 sum) {
    // A number plus itself with its halves swapped has their ones' complement sum in the upper.
    const auto half = static_cast<u32>((sum + std::rotl(sum, 32)) >> 32);
    return static_cast<u16>((half + std::rotl(half, 16)) >> 16);
}

/// Of the sum of the pseudo-header, the header and the payload.
inline u16 udp_checksum(u64 sum) {
    const auto checksum = static_cast<u16>(~fold_sum(sum));
    return checksum == 0 ? 0xFFFF : checksum;  // zero would mean "none"
}

using SumKernel = u64 (*)(Bytes);

/// Every implementation of `partial_sum` that this processor can run, the fastest last.
std::span<const SumKernel> sum_kernels();

}  // namespace weir::net
