// The sizes of a port's queues, and of the pools that must cover them all.
#pragma once

#include <algorithm>
#include <bit>

#include "config/config.hpp"
#include "export/flush_schedule.hpp"

namespace weir::drivers::dpdk {

inline constexpr u32 pool_cache = 256;
inline constexpr u32 handover_ring = 1024;   // between workers, where a port has too few queues
inline constexpr u32 tx_backlog = 2048;      // frames that wait for a full TX queue
inline constexpr u32 spare_tx_buffers = 16;  // that a worker has taken ahead; within its slack

/// A mempool's cache grows to half again its nominal size before it spills.
constexpr u32 slack_per_lcore(u16 burst) {
    return (pool_cache * 3 / 2) + (4 * burst);
}

/// What one queue holds on all of the port's devices. Mellanox cards round up to a power of two.
inline u32 queued_frames(const config::Port& port, u16 descriptors) {
    return static_cast<u32>(port.devices.size()) * std::bit_ceil(u32{descriptors});
}

inline u32 rx_buffers_per_lcore(const config::Port& port) {
    return port.rx_buffers != 0 ? port.rx_buffers
                                : queued_frames(port, port.rx_descriptors) + handover_ring +
                                      slack_per_lcore(port.burst);
}

inline constexpr u16 af_xdp_fill_queue = 2048;

/// DPDK reports the frames that find the fill queue empty, but not those that find the RX ring
/// full. So the ring must never be what runs out.
inline constexpr u16 af_xdp_rx_ring = 2 * af_xdp_fill_queue;

/// af_xdp fills each queue whatever its descriptors, and receives only while it can get more.
inline u32 af_xdp_rx_buffers(const config::Port& port, u32 queues, u32 readers) {
    return (queues * af_xdp_fill_queue) + (readers * (handover_ring + slack_per_lcore(port.burst)));
}

/// Two raw copies that share their payload take three buffers.
inline u32 tx_buffers_per_lcore(const config::Port& port) {
    const u32 frames = queued_frames(port, port.tx_descriptors) + handover_ring + tx_backlog;
    return port.tx_buffers != 0
               ? port.tx_buffers
               : frames + (port.raw_outputs > 1 ? frames / 2 : 0) +
                     u32{exporting::FlushSchedule::capacity} + slack_per_lcore(port.burst);
}

/// Room for a frame with its VLAN tags, or with the header of af_packet's ring, in the whole KiB
/// that cards count in.
constexpr u16 frame_room(u16 mtu) {
    return static_cast<u16>(std::max(2048, (mtu + 128 + 1023) / 1024 * 1024));
}

/// `mtu` is the one that the port will have.
inline u64 memory_per_lcore(const config::Port& port, u16 mtu) {
    constexpr u64 buffer_overhead = 512;
    // The bonding driver has a small buffer of its own for each TX descriptor.
    constexpr u64 lacp_buffer = 512;
    return ((rx_buffers_per_lcore(port) + tx_buffers_per_lcore(port)) *
            (frame_room(mtu) + buffer_overhead)) +
           (port.bond ? queued_frames(port, port.tx_descriptors) * lacp_buffer : 0);
}

}  // namespace weir::drivers::dpdk
