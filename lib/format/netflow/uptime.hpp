// NetFlow tells flow times as uptimes, which its header ties to the clock.
#pragma once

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

/// What turns a time that the header reaches into its uptime, modulo 2^32.
constexpr u32 uptime_offset(u32 header_time) {
    return uptime_at(header_time) - static_cast<u32>(header_time * second);
}

}  // namespace weir::format::netflow
