// Comes before every source file, so that ThreadSanitizer can follow DPDK's rings.
#pragma once

#if __has_include(<rte_pause.h>)
// Otherwise they are ordered by volatile.
#define RTE_USE_C11_MEM_MODEL
#include <rte_config.h>
#include <rte_pause.h>

// A producer awaits the one before it with a relaxed load, and then publishes the slots of both.
// That is right on x86, where every load acquires, but not by the rules of C11.
#define rte_wait_until_equal_32(address, value, order) \
    rte_wait_until_equal_32(address, value, __ATOMIC_ACQUIRE)
#endif
