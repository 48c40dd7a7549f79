#include <fmt/format.h>

#include <bit>

#include "config/sections.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

net::Address parse_address(const Setting& setting) {
    const std::optional<net::Address> address = net::Address::parse(setting.string());
    if (!address) {
        setting.fail(quote(setting.value) + " is not an IP address");
    }
    return *address;
}

net::Mac parse_mac(const Setting& setting) {
    const std::optional<net::Mac> mac = net::Mac::parse(setting.string());
    if (!mac) {
        setting.fail(quote(setting.value) + " is not a MAC address, such as 02:00:00:00:00:01");
    }
    return *mac;
}

/// Brings a PCI address into the one form under which DPDK names its port.
std::string parse_device(const Setting& setting) {
    const std::string& device = setting.string();
    if (device.starts_with("net_")) {
        return device;
    }
    const std::size_t arguments = std::min(device.find(','), device.size());
    std::string address = device.substr(0, arguments);
    const bool dotted = address.size() > 2 && address[address.size() - 2] == '.';
    std::ranges::replace(address, '.', ':');
    std::vector<u64> numbers;
    for (const std::string_view part : split(address, ':')) {
        numbers.push_back(parse_unsigned(fmt::format("0x{}", part)).value_or(never));
    }
    if (numbers.size() == 3) {
        numbers.insert(numbers.begin(), 0);
    }
    if (!dotted || numbers.size() != 4 || numbers[0] > 0xFFFFFFFF || numbers[1] > 0xFF ||
        numbers[2] > 0x1F || numbers[3] > 7) {
        setting.fail(fmt::format(
            "{} is neither a PCI address, such as 0000:3b:00.0, nor a virtual device, such as "
            "net_af_packet0,iface=eth1",
            quote(device)));
    }
    return fmt::format("{:04x}:{:02x}:{:02x}.{:x}{}", numbers[0], numbers[1], numbers[2],
                       numbers[3], device.substr(arguments));
}

u16 parse_vlan(const Setting& group, u16 otherwise) {
    const Setting* vlan = group.find("vlan");
    return vlan == nullptr ? otherwise : static_cast<u16>(vlan->integer(0, 4094));
}

net::OwnAddress parse_own_address(const Setting& setting, u16 port_vlan) {
    if (setting.kind != Setting::Kind::group) {
        return {setting.parse(net::Prefix::parse), port_vlan};
    }
    setting.allow_only({"address", "vlan"});
    return {setting.require("address").parse(net::Prefix::parse), parse_vlan(setting, port_vlan)};
}

void parse_tuning(const Setting& setting, Port& port) {
    const auto read = [&]<class Number>(std::string_view name, Number& number, u64 least,
                                        u64 most) {
        if (const Setting* found = setting.find(name)) {
            number = static_cast<Number>(found->integer(least, most));
        }
    };
    constexpr u64 most_lcores = 1024;
    read("rx_queues", port.rx_queues, 1, most_lcores);
    read("tx_queues", port.tx_queues, 1, most_lcores);
    read("rx_descriptors", port.rx_descriptors, 64, 32768);
    read("tx_descriptors", port.tx_descriptors, 64, 32768);
    read("burst", port.burst, 8, Port::largest_burst);
    if (port.burst % 8 != 0) {
        setting.require("burst").fail("'burst' must be a multiple of 8, as cards read by eights");
    }
    // A pool fills its queue, which some cards round up, and an lcore's cache beside it.
    const auto least_buffers = [&](u16 descriptors) {
        return std::bit_ceil(u64{descriptors}) + 512 + (4 * u64{port.burst});
    };
    read("rx_buffers", port.rx_buffers, least_buffers(port.rx_descriptors), 1 << 20);
    read("tx_buffers", port.tx_buffers, least_buffers(port.tx_descriptors), 1 << 20);

    for (const Setting& item : setting.items_of("lcores")) {
        const auto lcore = static_cast<u32>(item.integer(0, most_lcores - 1));
        if (std::ranges::count(port.lcores, lcore) != 0) {
            item.fail(fmt::format("the lcore {} is listed twice", lcore));
        }
        port.lcores.push_back(lcore);
    }
    if (const Setting* lcores = setting.find("lcores"); lcores != nullptr && port.lcores.empty()) {
        lcores->fail("'lcores' is empty; leave it out for all");
    }
    if (const Setting* found = setting.find("checksum_offload")) {
        port.checksum_offload = found->boolean();
    }
    if (const Setting* found = setting.find("isolate")) {
        port.isolate = found->boolean();
    }
}

}  // namespace

std::optional<std::string> Port::argument(std::string_view key) const {
    for (const std::string_view pair : split(device, ',')) {
        if (pair.starts_with(fmt::format("{}=", key))) {
            return std::string(pair.substr(key.size() + 1));
        }
    }
    return std::nullopt;
}

void route(const Setting& url, const Port& port, Output& output) {
    const net::Address& destination = output.endpoint.address;
    const auto first_address = [&](const auto& fits) -> const net::OwnAddress* {
        const auto found = std::ranges::find_if(port.addresses, [&](const net::OwnAddress& own) {
            return own.address.is_v4() == destination.is_v4() && fits(own);
        });
        return found == port.addresses.end() ? nullptr : &*found;
    };
    const auto subnet_of = [&](const net::Address& address) {
        return first_address([&](const net::OwnAddress& own) { return own.contains(address); });
    };
    const auto static_mac = [&](const net::Address& address) {
        const auto found = std::ranges::find(port.neighbors, address, &Neighbor::address);
        return found == port.neighbors.end() ? std::nullopt : std::optional(found->mac);
    };

    const net::OwnAddress* source = first_address([](const net::OwnAddress&) { return true; });
    if (source == nullptr) {
        url.fail(fmt::format("port {} has no IPv{} address to send from", quote(port.name),
                             destination.is_v4() ? 4 : 6));
    }
    net::Address next_hop = destination;
    if (const net::OwnAddress* on_link = subnet_of(destination)) {
        source = on_link;
    } else if (!static_mac(destination)) {
        const auto gateway =
            std::ranges::find(port.gateways, destination.is_v4(), &net::Address::is_v4);
        if (gateway == port.gateways.end()) {
            url.fail(fmt::format("{} is in no subnet of port {}, which has no 'gateway' for it",
                                 destination.text(), quote(port.name)));
        }
        next_hop = *gateway;
        if (const net::OwnAddress* beside = subnet_of(next_hop)) {
            source = first_address([&](const auto& own) { return own.vlan == beside->vlan; });
        }
    }
    output.source.address = source->address;
    output.next_hop = {.address = next_hop, .vlan = source->vlan};
    output.next_hop_mac = static_mac(next_hop);
}

Port parse_port(const Setting& setting, const Config& config) {
    setting.allow_only({"name", "device", "addresses", "gateway", "mac", "neighbors",
                        "neighbor_refresh", "mtu", "vlan", "lcores", "rx_queues", "tx_queues",
                        "rx_descriptors", "tx_descriptors", "rx_buffers", "tx_buffers", "burst",
                        "checksum_offload", "isolate"});
    Port port{.name = parse_name(setting), .device = parse_device(setting.require("device"))};
    for (const Port& other : config.ports) {
        if (other.device_name() == port.device_name()) {
            setting.require("device").fail(fmt::format(
                "port {} has the device {} already", quote(other.name), quote(port.device_name())));
        }
    }
    for (const Setting& address : setting.require("addresses").items()) {
        port.addresses.push_back(parse_own_address(address, parse_vlan(setting, 0)));
    }
    for (const Setting& item : setting.items_of("gateway")) {
        const net::Address gateway = parse_address(item);
        if (std::ranges::count(port.gateways, gateway.is_v4(), &net::Address::is_v4) != 0) {
            item.fail("a port takes one gateway for each IP version");
        }
        port.gateways.push_back(gateway);
    }
    for (const Setting& item : setting.items_of("neighbors")) {
        item.allow_only({"address", "mac"});
        const net::Address address = parse_address(item.require("address"));
        if (std::ranges::count(port.neighbors, address, &Neighbor::address) != 0) {
            item.fail(fmt::format("the neighbor {} is listed twice", address.text()));
        }
        port.neighbors.push_back({.address = address, .mac = parse_mac(item.require("mac"))});
    }
    if (const Setting* mac = setting.find("mac")) {
        port.mac = parse_mac(*mac);
    }
    if (const Setting* mtu = setting.find("mtu")) {
        port.mtu = static_cast<u16>(mtu->size(576, 9600));
    }
    if (const Setting* refresh = setting.find("neighbor_refresh")) {
        port.neighbor_refresh = refresh->duration(100, day);
    }
    parse_tuning(setting, port);
    return port;
}

}  // namespace weir::config
