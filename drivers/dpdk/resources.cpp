#include "drivers/dpdk/resources.hpp"

#include <fmt/format.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_mbuf.h>

#include <atomic>

#include "core/error.hpp"
#include "drivers/dpdk/compat.hpp"
#include "drivers/dpdk/sizes.hpp"

namespace weir::drivers::dpdk {
namespace {

std::string unique_name() {
    static std::atomic<unsigned> count = 0;
    return fmt::format("weir{}", count++);
}

[[noreturn]] void fail(u64 octets, int socket) {
    throw Failure(fmt::format(
        "DPDK cannot get {} MiB on NUMA node {}: {}.\n  {}", (octets >> 20) + 1,
        std::max(socket, 0), rte_strerror(rte_errno),
        rte_eal_has_hugepages() != 0
            ? "Reserve more hugepages on that node: 'dpdk-hugepages.py --show' lists them, and "
              "'--setup' sets them."
            : "Raise the EAL option -m, or leave it out."));
}

}  // namespace

Pool make_pool(u32 buffers, u16 data_room, int socket) {
    const std::string name = unique_name();
    rte_mempool* pool = nullptr;
    if (rte_eal_has_hugepages() != 0) {
        pool = rte_pktmbuf_pool_create(name.c_str(), buffers, pool_cache, 0, data_room, socket);
    } else {
        // No card reads this memory. Were buffers kept within 4 KiB pages, each would take a whole
        // one, and all would share the same few cache sets.
        pool = rte_mempool_create(name.c_str(), buffers, sizeof(rte_mbuf) + data_room, pool_cache,
                                  sizeof(rte_pktmbuf_pool_private), rte_pktmbuf_pool_init, nullptr,
                                  rte_pktmbuf_init, nullptr, socket, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
    }
    if (pool == nullptr) {
        fail(u64{buffers} * (sizeof(rte_mbuf) + data_room), socket);
    }
    return {pool, rte_mempool_free};
}

Ring make_ring(u32 slots, u32 slot_size, int socket) {
    rte_ring* ring =
        compat::ring_create_elem(unique_name().c_str(), slot_size, slots, socket, RING_F_SC_DEQ);
    if (ring == nullptr) {
        fail(u64{slots} * slot_size, socket);
    }
    return {ring, rte_ring_free};
}

}  // namespace weir::drivers::dpdk
