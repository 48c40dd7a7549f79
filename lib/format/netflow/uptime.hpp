// NetFlow tells flow times as uptimes, which its header ties to the clock.
#pragma once

#include "core/endian.hpp"
#include "core/time.hpp"

namespace weir::format::netflow {

/// Every flow of a datagram started less than this before the time in its header.
inline constexpr Millis reach = 24 * day;

/// The uptime in a header of this time. It runs from one `reach` to two and then falls back, as
/// nfcapd misdates the flows on the far side of a wrap at 2^32.
constexpr u32 uptime_at(u32 header_time) {
    return static_cast<u32>(reach + (header_time * second % reach));
}

/// Whether such a header can tell these times. nfacctd misdates a flow that lies ahead of it.
constexpr bool reaches(u32 header_time, Millis earliest, Millis latest) {
    return latest <= header_time * second && header_time * second < earliest + reach;
}

/// The moment that such a header's uptimes count from, modulo 2^64.
constexpr Millis boot_at(u32 header_time) {
    return (header_time * second) - uptime_at(header_time);
}

/// A flow's first and last uptime lie side by side.
inline constexpr std::size_t uptimes_size = 8;

inline void store_uptimes(u8* at, u64 first, u64 last) {
    store32(at, static_cast<u32>(first));
    store32(at + 4, static_cast<u32>(last));
}

/// The range of the uptimes that a batch was given before its headers were chosen.
struct WrittenUptimes {
    Millis boot = 0;
    u64 lowest = 0;
    u64 highest = never;  // so that at first they hold under no header

    bool hold_under(u32 header_time) const {
        const u64 uptime = uptime_at(header_time);
        return boot == boot_at(header_time) && highest <= uptime && uptime < lowest + reach;
    }
};

}  // namespace weir::format::netflow
