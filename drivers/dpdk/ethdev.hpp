#pragma once

#include <rte_ethdev.h>

#include <string>
#include <string_view>

#include "config/device.hpp"
#include "core/types.hpp"
#include "net/address.hpp"

namespace weir::drivers::dpdk {

struct LinkState {
    bool is_up = false;
    u32 megabits = 0;  // 0 if unknown
};

rte_ether_addr to_dpdk(const net::Mac& mac);

/// The id of the device's port. Drivers name their ports as they like, so the name would not do.
/// `owner` is the name of Weir's port. Throws `Failure`.
u16 find_ethdev(const config::Device& device, std::string_view owner);

/// Owns one of DPDK's ports, and stops it in the end.
class Ethdev : Pinned {
public:
    enum class End : u8 { close, stop };

    /// `owner` and `label` are for messages.
    Ethdev(u16 id, std::string_view owner, std::string_view label, End end = End::close);
    ~Ethdev();

    u16 id() const { return id_; }
    LinkState read_link() const;

    // These throw `Failure`.

    rte_eth_dev_info info() const;
    net::Mac mac() const;
    /// Of a call to DPDK that should `action`.
    void check(int result, std::string_view action) const;

private:
    u16 id_;
    End end_;
    std::string subject_;
};

}  // namespace weir::drivers::dpdk
