// Unaligned, big-endian access to wire data.
#pragma once

#include <bit>
#include <cstring>
#include <vector>

#include "core/types.hpp"

namespace weir {

static_assert(std::endian::native == std::endian::little);

// These two avoid `std::memcpy`, whose fortified wrapper makes them look too large to inline.
template <class T>
T load_raw(const u8* at) {
    T value;
    __builtin_memcpy(&value, at, sizeof value);
    return value;
}

template <class T>
void store_raw(u8* at, T value) {
    __builtin_memcpy(at, &value, sizeof value);
}

inline u16 load16(const u8* at) {
    return __builtin_bswap16(load_raw<u16>(at));
}
inline u32 load32(const u8* at) {
    return __builtin_bswap32(load_raw<u32>(at));
}
inline u64 load64(const u8* at) {
    return __builtin_bswap64(load_raw<u64>(at));
}
inline void store16(u8* at, u16 value) {
    store_raw(at, __builtin_bswap16(value));
}
inline void store32(u8* at, u32 value) {
    store_raw(at, __builtin_bswap32(value));
}
inline void store64(u8* at, u64 value) {
    store_raw(at, __builtin_bswap64(value));
}

/// Reads exactly `Width` octets, so it is safe at the very end of a buffer.
template <unsigned Width>
u64 load_uint(const u8* at) {
    static_assert(Width >= 1 && Width <= 8);
    if constexpr (Width == 1) {
        return *at;
    } else if constexpr (Width == 2) {
        return load16(at);
    } else if constexpr (Width == 4) {
        return load32(at);
    } else if constexpr (Width == 8) {
        return load64(at);
    } else {
        constexpr unsigned head = std::bit_floor(Width);
        return load_uint<head>(at) << 8 * (Width - head) | load_uint<Width - head>(at + head);
    }
}

/// For up to eight octets, where the width is not worth a kernel of its own.
inline u64 load_uint(Bytes bytes) {
    u64 value = 0;
    for (const u8 octet : bytes) {
        value = value << 8 | octet;
    }
    return value;
}

inline void store_uint(u8* at, std::size_t width, u64 value) {
    for (std::size_t i = width; i-- > 0; value >>= 8) {
        at[i] = static_cast<u8>(value);
    }
}

inline void append_uint(std::vector<u8>& out, std::size_t width, u64 value) {
    out.resize(out.size() + width);
    store_uint(out.data() + out.size() - width, width, value);
}

inline void append_bytes(std::vector<u8>& out, Bytes bytes) {
    out.insert(out.end(), bytes.begin(), bytes.end());
}

inline i64 sign_extend(u64 value, std::size_t width) {
    const std::size_t unused = 64 - (8 * width);
    return static_cast<i64>(value << unused) >> unused;
}

/// The largest value of an unsigned integer of one to eight octets.
constexpr u64 largest_uint(std::size_t width) {
    return ~u64{0} >> (64 - (8 * width));
}

}  // namespace weir
