// What a card's poll-mode driver needs beside a binding.
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "app/doctor/checkup.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/plugins.hpp"

namespace weir::app::checkup {
namespace {

using drivers::dpdk::PollModeDriver;

/// uio_pci_generic relies on the Interrupt Status bit, which by DPDK's known issues and its guide
/// to ixgbe these cards lack. Their drivers list that module all the same.
bool lacks_interrupt_status(const Card& card, const PollModeDriver& driver) {
    constexpr std::array<std::pair<u64, u64>, 5> x550{
        {{0x1563, 0x1563}, {0x15AA, 0x15B0}, {0x15C2, 0x15CE}, {0x15D1, 0x15D1}, {0x15E4, 0x15E5}}};
    return driver.name == "net_i40e" ||
           (driver.name == "net_ixgbe" && std::ranges::any_of(x550, [&](const auto& range) {
                return range.first <= card.model && card.model <= range.second;
            }));
}

/// Under UIO a card is given physical addresses, and its registers are mapped through sysfs.
std::optional<std::string> obstacle_to_uio(const Host& host, const Demand& demand, const Card& card,
                                           const PollModeDriver& driver) {
    if (card.driver == "uio_pci_generic" && lacks_interrupt_status(card, driver)) {
        return "this card lacks the interrupt status that uio_pci_generic relies on";
    }
    if (host.text("sys/kernel/iommu_groups/" + card.iommu_group + "/type").starts_with("DMA")) {
        return "the IOMMU blocks the card's access to memory, unless the kernel boots with "
               "'iommu=pt'";
    }
    if (const std::string lockdown = host.text("sys/kernel/security/lockdown");
        !lockdown.empty() && lockdown.find("[none]") == std::string::npos) {
        return "the kernel is locked down, as under Secure Boot";
    }
    if (!demand.needs_hugepages) {
        return "a UIO driver needs hugepages";
    }
    if (host.is_this_machine() && geteuid() != 0) {
        return "only root may read the physical addresses that a UIO driver needs";
    }
    return std::nullopt;
}

void check_binding(const Host& host, const Demand& demand, const Card& card,
                   const PollModeDriver& driver, Findings& findings) {
    const std::optional<std::string> obstacle =
        !card.uses_uio() ? std::nullopt
        : driver.works_with(card.driver)
            ? obstacle_to_uio(host, demand, card, driver)
            : fmt::format("DPDK's driver {} does not work with that kernel module", driver.name);
    if (obstacle) {
        findings.push_back(
            {Level::error, "driver", fmt::format("{}, but {}", card.binding(), *obstacle),
             "As root: modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci " + card.address});
    }
    if (card.driver.starts_with("mlx") && host.names_in(card.folder / "infiniband_verbs").empty()) {
        findings.push_back(
            {Level::error, "driver",
             card.address + " has no RDMA verbs device, which DPDK needs for a Mellanox card",
             fmt::format("As root: modprobe -a {}_ib ib_uverbs", card.mellanox_family())});
    }
}

/// DPDK picks the driver by the start of the name.
void check_virtual_devices(const Demand& demand, const std::vector<PollModeDriver>& drivers,
                           Findings& findings) {
    for (const config::Port& port : demand.config.ports) {
        for (const config::Device& device : port.devices) {
            if (device.is_virtual() && std::ranges::none_of(drivers, [&](const auto& driver) {
                    return device.devargs.starts_with(driver.name);
                })) {
                findings.push_back(
                    {Level::error, "driver",
                     "none of DPDK's installed drivers knows " + printable(device.name()),
                     "Check the name, or as root: apt-get install " +
                         drivers::dpdk::package_of(device.name())});
            }
        }
    }
}

}  // namespace

void check_cards(const Host& host, const Demand& demand, Findings& findings) {
    if (demand.config.ports.empty()) {
        return;
    }
    const std::vector<PollModeDriver> drivers = drivers::dpdk::installed_drivers(demand.plugins);
    check_virtual_devices(demand, drivers, findings);
    std::map<std::string, std::string> first_drivers;  // by port
    for (const Demand::CardPort& port : demand.cards) {
        const Card& card = port.card;
        const auto driver = std::ranges::find_if(drivers, [&](const PollModeDriver& each) {
            return each.drives(card.vendor, card.model);
        });
        if (driver == drivers.end()) {
            findings.push_back(
                {Level::error, "driver",
                 fmt::format("none of DPDK's installed drivers knows {}, a device {:04x}:{:04x}",
                             card.address, card.vendor, card.model),
                 fmt::format("As root: apt-get install {}\nIf that is installed, the card is newer "
                             "than this DPDK, or DPDK has no driver for it.",
                             card.is_mellanox()
                                 ? drivers::dpdk::package_of("net_" + card.mellanox_family())
                                 : "librte-meta-net")});
            continue;
        }
        if (const std::string& first =
                first_drivers.try_emplace(port.settings.name, driver->name).first->second;
            first != driver->name) {
            findings.push_back({Level::error, "driver",
                                fmt::format("the bond {} has members with the drivers {} and {}",
                                            port.settings.name, first, driver->name),
                                "Give the bond cards that use the same driver."});
        }
        check_binding(host, demand, card, *driver, findings);
        if (driver->name == "net_ice") {
            check_ddp_package(host, port, findings);
        }
    }
}

}  // namespace weir::app::checkup
