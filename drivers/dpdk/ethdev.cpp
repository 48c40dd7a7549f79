#include "drivers/dpdk/ethdev.hpp"

#include <fmt/format.h>
#include <rte_errno.h>

#include <vector>

#include "core/error.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/plugins.hpp"
#include "net/ethernet.hpp"

namespace weir::drivers::dpdk {
namespace {

bool is_representor(u16 id) {
    rte_eth_dev_info info{};
    return rte_eth_dev_info_get(id, &info) == 0 && (*info.dev_flags & RTE_ETH_DEV_REPRESENTOR) != 0;
}

/// The representors that the device's arguments name, or else its own ports.
std::vector<u16> ports_of(const config::Device& device) {
    // Other arguments, such as tap's `mac`, would be taken for filters.
    const std::optional<std::string> representors = device.argument("representor");
    const std::string filter =
        device.name() + (representors ? ",representor=" + *representors : "");
    std::vector<u16> ports;
    rte_dev_iterator matches{};
    if (rte_eth_iterator_init(&matches, filter.c_str()) != 0) {
        return ports;
    }
    for (u16 id = 0; (id = rte_eth_iterator_next(&matches)) != RTE_MAX_ETHPORTS;) {
        if (representors || !is_representor(id)) {
            ports.push_back(id);
        }
    }
    return ports;
}

}  // namespace

rte_ether_addr to_dpdk(const net::Mac& mac) {
    rte_ether_addr address{};
    net::store_mac(std::begin(address.addr_bytes), mac);
    return address;
}

u16 find_ethdev(const config::Device& device, std::string_view owner) {
    const std::vector<u16> ports = ports_of(device);
    if (ports.empty()) {
        throw Failure(fmt::format(
            "port {}: DPDK has no working driver for {}.\n  Check the device's arguments, and that "
            "{} is installed; '-- --log-level=debug' tells more.",
            quote(owner), quote(device.text()),
            device.is_virtual()
                ? "the package " + package_of(device.name())
                : fmt::format("the card's driver, such as {},", package_of("net_mlx5"))));
    }
    if (device.port >= ports.size()) {
        throw Failure(fmt::format("port {}: {} has no port #{}; its last is #{}", quote(owner),
                                  quote(device.name()), device.port, ports.size() - 1));
    }
    return ports[device.port];
}

Ethdev::Ethdev(u16 id, std::string_view owner, std::string_view label, End end)
    : id_(id), end_(end), subject_(fmt::format("port {} ({})", quote(owner), printable(label))) {}

Ethdev::~Ethdev() {
    rte_eth_dev_stop(id_);
    if (end_ == End::close) {
        rte_eth_dev_close(id_);
    }
}

LinkState Ethdev::read_link() const {
    rte_eth_link link{};
    if (rte_eth_link_get_nowait(id_, &link) != 0) {
        return {.is_up = true};
    }
    const bool is_up = link.link_status == RTE_ETH_LINK_UP;
    const bool has_speed = is_up && link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN;
    return {.is_up = is_up, .megabits = has_speed ? link.link_speed : 0};
}

rte_eth_dev_info Ethdev::info() const {
    rte_eth_dev_info info{};
    check(rte_eth_dev_info_get(id_, &info), "report its capabilities");
    return info;
}

net::Mac Ethdev::mac() const {
    rte_ether_addr address{};
    check(rte_eth_macaddr_get(id_, &address), "report its MAC address");
    return net::load_mac(std::begin(address.addr_bytes));
}

void Ethdev::check(int result, std::string_view action) const {
    if (result != 0) {
        throw Failure(fmt::format("{} cannot {}: {}", subject_, action, rte_strerror(-result)));
    }
}

}  // namespace weir::drivers::dpdk
