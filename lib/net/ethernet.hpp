#pragma once

#include <algorithm>

#include "net/address.hpp"
#include "net/wire.hpp"

namespace weir::net {

inline constexpr Mac broadcast_mac{{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}};

inline Mac load_mac(const u8* at) {
    Mac mac;
    std::copy_n(at, mac.octets.size(), mac.octets.begin());
    return mac;
}

inline void store_mac(u8* at, const Mac& mac) {
    std::ranges::copy(mac.octets, at);
}

struct EthernetHeader {
    Mac from;
    Mac to;
    u16 vlan = 0;  // 0 for untagged

    u16 size() const { return ethernet_header_size + (vlan == 0 ? 0 : vlan_tag_size); }

    void store(u8* at, u16 ether_type) const {
        store_mac(at, to);
        store_mac(at + 6, from);
        if (vlan != 0) {
            store16(at + 12, ether_type_vlan);
            store16(at + 14, vlan);
        }
        store16(at + size() - 2, ether_type);
    }
};

}  // namespace weir::net
