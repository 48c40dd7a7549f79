#pragma once

namespace weir {

/// GCC takes a function of nothing but `__builtin_prefetch` to have no effect, and drops calls to
/// it.
inline void prefetch(const void* address) {
    asm volatile("prefetcht0 (%0)" : : "r"(address));
}

}  // namespace weir
