// Owners for DPDK's pools and rings. Their makers throw `Failure`.
#pragma once

#include <rte_mbuf.h>
#include <rte_mempool.h>
#include <rte_ring.h>

#include <memory>

#include "core/types.hpp"

namespace weir::drivers::dpdk {

using Pool = std::unique_ptr<rte_mempool, void (*)(rte_mempool*)>;
using Ring = std::unique_ptr<rte_ring, void (*)(rte_ring*)>;

inline Bytes octets_of(const rte_mbuf& frame) {
    return {rte_pktmbuf_mtod(&frame, const u8*), frame.data_len};
}

/// `data_room` includes the headroom.
Pool make_pool(u32 buffers, u16 data_room, int socket);

/// For any number of producers and one consumer.
Ring make_ring(u32 slots, u32 slot_size, int socket);

}  // namespace weir::drivers::dpdk
