#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "core/setting.hpp"

namespace weir::config {

/// One of the ports of a PCI function or virtual device. Most of those have only one.
struct Device {
    std::string devargs;  // its PCI address or virtual name, and then DPDK's arguments
    u16 port = 0;

    /// Of "NAME[#PORT][,ARGUMENTS]".
    static Device parse(const Setting& setting);

    std::string name() const { return devargs.substr(0, devargs.find(',')); }
    /// The name, with the port unless that is the first.
    std::string label() const;
    /// As in the configuration.
    std::string text() const { return label() + devargs.substr(name().size()); }
    /// The value of one of its arguments.
    std::optional<std::string> argument(std::string_view key) const;
    bool is_virtual() const { return devargs.starts_with("net_"); }
    /// Whether it is af_packet or af_xdp, which lie on top of the interface `iface`.
    bool is_socket() const { return devargs.starts_with("net_af_"); }
};

}  // namespace weir::config
