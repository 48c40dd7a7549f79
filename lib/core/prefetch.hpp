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

}  // namespace weir
