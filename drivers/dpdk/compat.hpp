// All that differs between the versions of DPDK that Weir supports: 22.11, 23.11, 24.11 and 25.11.
#pragma once

#include <rte_config.h>
#include <rte_eth_bond.h>
#include <rte_eth_bond_8023ad.h>
#include <rte_ring.h>
#include <rte_telemetry.h>
#include <rte_version.h>

#include <string_view>

#define WEIR_DPDK_SINCE(year, month) (RTE_VERSION >= RTE_VERSION_NUM(year, month, 0, 0))

namespace weir::drivers::dpdk::compat {

/// It ends the names of DPDK's Debian packages, and rises each November.
inline constexpr int abi = RTE_VER_YEAR + (RTE_VER_MONTH >= 11 ? 1 : 0);

/// What the EAL's options `-mem` and `-limit` begin with.
inline constexpr std::string_view numa_prefix = WEIR_DPDK_SINCE(25, 7) ? "--numa" : "--socket";

/// Whether ice knows the argument `ddp_pkg_file`, and the kernel's own path for firmware.
inline constexpr bool ice_takes_ddp_paths = WEIR_DPDK_SINCE(24, 11);

#ifdef RTE_HAS_LIBARCHIVE
inline constexpr bool reads_xz_firmware = true;
#else
inline constexpr bool reads_xz_firmware = false;
#endif
inline constexpr bool reads_zstd_firmware = reads_xz_firmware && WEIR_DPDK_SINCE(24, 11);

#if WEIR_DPDK_SINCE(23, 11)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"  // 23.11 calls them experimental
inline constexpr auto bond_add_member = rte_eth_bond_member_add;
inline constexpr auto lacp_member_info = rte_eth_bond_8023ad_member_info;
#pragma GCC diagnostic pop
using LacpMemberInfo = struct rte_eth_bond_8023ad_member_info;
inline constexpr auto telemetry_add_number = rte_tel_data_add_dict_uint;
#else
inline constexpr auto bond_add_member = rte_eth_bond_slave_add;
inline constexpr auto lacp_member_info = rte_eth_bond_8023ad_slave_info;
using LacpMemberInfo = struct rte_eth_bond_8023ad_slave_info;
inline constexpr auto telemetry_add_number = rte_tel_data_add_dict_u64;
#endif

/// Since 24.11 its header lacks `extern "C"`.
rte_ring* ring_create_elem(const char* name, unsigned slot_size, unsigned slots, int socket,
                           unsigned flags) asm("rte_ring_create_elem");

/// The octets of an IPv6 address in a header, which is an array or, since 24.11, a struct.
template <class Address>
unsigned char* ipv6_octets(Address& address) {
    static_assert(sizeof address == 16);
    return reinterpret_cast<unsigned char*>(&address);
}

}  // namespace weir::drivers::dpdk::compat

#undef WEIR_DPDK_SINCE
