// The Internet checksum (RFC 1071). Sums are kept in memory order, so they are stored unswapped.
#pragma once

#include <span>

#include "core/types.hpp"

namespace weir::net {

/// The ones' complement sum of up to 64 KiB, not yet folded. Sums of pieces that start at even
/// offsets can be added.
u64 partial_sum(Bytes bytes);

inline u16 fold_sum(u64 sum) {
    sum = (sum & 0xFFFFFFFF) + (sum >> 32);
    sum = (sum & 0xFFFF) + (sum >> 16);
    sum = (sum & 0xFFFF) + (sum >> 16);
    return static_cast<u16>(sum + (sum >> 16));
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
