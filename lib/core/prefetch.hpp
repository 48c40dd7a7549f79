#pragma once

#include <cstdint>

#include "core/types.hpp"

namespace weir {

/// GCC takes a function of nothing but `__builtin_prefetch` to have no effect, and drops calls to
/// it.
inline void prefetch(const void* address) {
    asm volatile("prefetcht0 (%0)" : : "r"(address));
}

inline void prefetch_between(const void* begin, const void* end) {
    const auto* line = static_cast<const u8*>(begin);
    for (line -= reinterpret_cast<std::uintptr_t>(line) % cache_line; line < end;
         line += cache_line) {
        prefetch(line);
    }
}

/// Into the second-level cache, where a burst of frames does not push out the worker's own state.
/// Four lines at a time, so up to three beyond the end.
inline void prefetch_payload(Bytes octets) {
    for (std::size_t at = 0; at < octets.size(); at += 4 * cache_line) {
        asm volatile("prefetcht1 (%0); prefetcht1 64(%0); prefetcht1 128(%0); prefetcht1 192(%0)"
                     :
                     : "r"(&octets[at]));
    }
}

}  // namespace weir
