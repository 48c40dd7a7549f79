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

/// Ports of one device may share it, but DPDK takes its arguments only once.
void add_device(const Setting& setting, const Config& config, Port& port) {
    const Device device = Device::parse(setting);
    const auto refuse_overlap = [&](const Port& other) {
        for (const Device& known : other.devices) {
            if (known.label() == device.label()) {
                setting.fail(fmt::format("port {} has the device {} already", quote(other.name),
                                         quote(device.label())));
            }
            if (known.name() == device.name() && known.devargs != device.devargs) {
                setting.fail(fmt::format("port {} gives the device {} other arguments",
                                         quote(other.name), quote(device.name())));
            }
        }
    };
    std::ranges::for_each(config.ports, refuse_overlap);
    refuse_overlap(port);
    port.devices.push_back(device);
}

void parse_devices(const Setting& setting, const Config& config, Port& port) {
    if (setting.find("bond") == nullptr && setting.find("members") == nullptr) {
        add_device(setting.require("device"), config, port);
        return;
    }
    if (const Setting* device = setting.find("device")) {
        device->fail("a bond has 'members' in place of a 'device'");
    }
    port.bond = static_cast<BondMode>(setting.require("bond").choice({"lacp", "active_backup"}));
    const Setting& members = setting.require("members");
    if (members.items().empty() || members.items().size() > Port::most_members) {
        members.fail(fmt::format("a bond takes 1 to {} 'members'", Port::most_members));
    }
    for (const Setting& member : members.items()) {
        add_device(member, config, port);
        if (port.devices.back().is_socket()) {
            member.fail(
                "af_packet and af_xdp do not report a lost link to a bond. Bond the interfaces in "
                "Linux, and give the port that bond as its 'iface'");
        }
    }
    if (const Setting* isolate = setting.find("isolate");
        isolate != nullptr && isolate->boolean()) {
        isolate->fail("a bond takes all of its members' traffic, so it cannot 'isolate'");
    }
}

u16 parse_vlan(const Setting& group, u16 otherwise) {
    const Setting* vlan = group.find("vlan");
    return vlan == nullptr ? otherwise : static_cast<u16>(vlan->integer(0, 4094));
}

net::OwnAddress parse_own_address(const Setting& setting, u16 port_vlan) {
    if (setting.kind != Setting::Kind::group) {
        return {setting.parse(net::Prefix::parse), port_vlan};
    }
    setting.allow_only({"address", "vlan", "shared"});
    const Setting* const shared = setting.find("shared");
    return {setting.require("address").parse(net::Prefix::parse), parse_vlan(setting, port_vlan),
            shared != nullptr && shared->boolean()};
}

/// Those of the port alone come first, so that it sends from one of them.
void parse_addresses(const Setting& setting, Port& port) {
    const Setting& list = setting.require("addresses");
    for (const Setting& address : list.items()) {
        port.addresses.push_back(parse_own_address(address, parse_vlan(setting, 0)));
    }
    const auto shared =
        std::ranges::stable_partition(port.addresses, std::not_fn(&net::OwnAddress::is_shared));
    for (const net::OwnAddress& each : shared) {
        if (std::none_of(port.addresses.begin(), shared.begin(), [&](const net::OwnAddress& own) {
                return own.vlan == each.vlan && own.contains(each.address);
            })) {
            list.fail(fmt::format(
                "the shared address {} needs an unshared address of the port in the same subnet",
                each.address.text()));
        }
    }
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
    read("burst", port.burst, Port::least_burst, Port::largest_burst);
    if (port.burst % Port::least_burst != 0) {
        setting.require("burst").fail(
            "'burst' must be a multiple of 8, as network cards read frames eight at a time");
    }
    // A pool fills each device's queue, which some cards round up, and an lcore's cache beside it.
    const auto least_buffers = [&](u16 descriptors) {
        return (port.devices.size() * std::bit_ceil(u64{descriptors})) + 512 +
               (4 * u64{port.burst});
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
        lcores->fail("'lcores' is empty; leave it out to use all lcores");
    }
    if (const Setting* found = setting.find("checksum_offload")) {
        port.checksum_offload = found->boolean();
    }
    if (const Setting* found = setting.find("isolate")) {
        port.isolate = found->boolean();
    }
}

}  // namespace

std::string Port::describe(std::string (Device::*show)() const) const {
    std::vector<std::string> shown;
    std::ranges::transform(devices, std::back_inserter(shown), show);
    return fmt::format("{}{}",
                       !bond                    ? ""
                       : bond == BondMode::lacp ? "LACP bond of "
                                                : "active-backup bond of ",
                       fmt::join(shown, " and "));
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
    setting.allow_only({"name",
                        "device",
                        "bond",
                        "members",
                        "addresses",
                        "gateway",
                        "mac",
                        "neighbors",
                        "neighbor_refresh",
                        "mtu",
                        "vlan",
                        "lcores",
                        "rx_queues",
                        "tx_queues",
                        "rx_descriptors",
                        "tx_descriptors",
                        "rx_buffers",
                        "tx_buffers",
                        "burst",
                        "checksum_offload",
                        "isolate"});
    Port port{.name = parse_name(setting)};
    parse_devices(setting, config, port);
    parse_addresses(setting, port);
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
        port.has_own_mtu = true;
    }
    if (const Setting* refresh = setting.find("neighbor_refresh")) {
        port.neighbor_refresh = refresh->duration(100, day);
    }
    parse_tuning(setting, port);
    return port;
}

}  // namespace weir::config
