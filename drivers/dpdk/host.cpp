#include "drivers/dpdk/host.hpp"

#include <fmt/format.h>
#include <net/if.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <sstream>

#include "core/descriptor.hpp"
#include "core/text.hpp"

namespace weir::drivers::dpdk {
namespace {

namespace fs = std::filesystem;
using Level = Finding::Level;

std::string link_name(const fs::path& path) {
    std::error_code ignored;
    return printable(read_symlink(path, ignored).filename().string());
}

/// Mellanox cards are driven through their kernel driver, and all others past it.
Finding examine_binding(const Card& card) {
    if (card.is_mellanox() && !card.driver.starts_with("mlx")) {
        return {Level::error, "driver",
                card.binding() + ", but a Mellanox card must keep its kernel driver",
                fmt::format("As root: dpdk-devbind.py --bind={}_core {}", card.mellanox_family(),
                            card.address)};
    }
    if (!card.is_mellanox() && card.driver != "vfio-pci" && !card.uses_uio()) {
        return {Level::error, "driver",
                card.binding() + ". Binding it for DPDK takes it from the kernel",
                "As root: modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci " + card.address};
    }
    return {Level::ok, "driver", card.binding()};
}

}  // namespace

std::string Card::binding() const {
    return fmt::format("{} is bound to {}", address,
                       driver.empty() ? "no driver" : "the driver " + driver);
}

std::string Host::text(const fs::path& file) const {
    std::ostringstream content;
    content << std::ifstream(root_ / file).rdbuf();
    return std::string(trim(content.view()));
}

std::optional<u64> Host::number(const fs::path& file) const {
    return parse_unsigned(text(file));
}

std::vector<std::string> Host::names_in(const fs::path& folder) const {
    std::vector<std::string> names;
    std::error_code ignored;
    for (const auto& entry : fs::directory_iterator(root_ / folder, ignored)) {
        names.push_back(entry.path().filename().string());
    }
    std::ranges::sort(names);
    return names;
}

std::optional<Card> Host::card(const std::string& address) const {
    const fs::path folder = "sys/bus/pci/devices/" + address;
    if (std::error_code ignored; !exists(root_ / folder, ignored)) {
        return std::nullopt;
    }
    return Card{.address = printable(address),
                .folder = folder,
                .vendor = number(folder / "vendor").value_or(0),
                .model = number(folder / "device").value_or(0),
                .kind = number(folder / "class").value_or(0) >> 8,
                .driver = link_name(root_ / folder / "driver"),
                .iommu_group = link_name(root_ / folder / "iommu_group"),
                .node = number(folder / "numa_node")};  // -1 stands for none
}

fs::path Host::hugepage_folder(std::optional<u32> node) {
    return node ? fmt::format("sys/devices/system/node/node{}/hugepages", *node)
                : "sys/kernel/mm/hugepages";
}

u64 Host::free_hugepage_memory(std::optional<u32> node) const {
    const fs::path folder = hugepage_folder(node);
    u64 total = 0;
    for (const std::string& pool : names_in(folder)) {  // such as hugepages-2048kB
        const std::string size = pool.substr(pool.find('-') + 1);
        const u64 kibibytes = parse_unsigned(size.substr(0, size.find('k'))).value_or(0);
        const u64 free = number(folder / pool / "free_hugepages").value_or(0);
        const u64 reserved = number(folder / pool / "resv_hugepages").value_or(0);
        total += (free - std::min(free, reserved)) * kibibytes * 1024;
    }
    return total;
}

std::vector<Finding> Host::examine(const config::Port& port) const {
    std::vector<Finding> findings;
    for (const config::Device& device : port.devices) {
        if (device.is_virtual()) {
            findings.push_back(examine_interface(device));
        } else if (const std::optional<Card> found = card(device.name())) {
            findings.push_back(examine_binding(*found));
            if (!found->is_mellanox()) {
                findings.push_back(examine_iommu(*found));
            }
        } else {
            findings.push_back({Level::error, "driver", "there is no PCI device " + device.name(),
                                "Name a card that 'dpdk-devbind.py --status-dev net' lists."});
        }
    }
    return findings;
}

u16 Host::expected_mtu(const config::Port& port) const {
    constexpr u64 largest_jumbo = 16'000;
    u64 mtu = port.mtu;
    for (const config::Device& device : port.devices) {
        const fs::path folder = "sys/bus/pci/devices/" + device.name() + "/net";
        for (const std::string& interface : names_in(folder)) {
            mtu = std::max(mtu, number(folder / interface / "mtu").value_or(0));
        }
    }
    return port.has_own_mtu ? port.mtu : static_cast<u16>(std::min(mtu, largest_jumbo));
}

std::optional<std::string> Host::find_fault(const config::Port& port) const {
    for (const Finding& finding : examine(port)) {
        if (finding.level == Level::error) {
            return fmt::format("{}.\n  {}", finding.message, finding.fix);
        }
    }
    return std::nullopt;
}

Finding Host::examine_interface(const config::Device& device) const {
    const std::string name = printable(device.name());
    if (!device.is_socket()) {
        return {Level::ok, "driver", name + " is a virtual device"};
    }
    const std::string interface = device.argument("iface").value_or("");
    // A process that has entered a network namespace may still see the sysfs of another.
    const bool is_here = is_this_machine();
    if (is_here ? if_nametoindex(interface.c_str()) == 0
                : std::ranges::count(names_in("sys/class/net"), interface) == 0) {
        return {Level::error, "driver", "there is no interface " + quote(interface),
                fmt::format("Name one that 'ip link' lists, as in \"{},iface=eth1\".", name)};
    }
    if (is_here && !Descriptor(::socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0)).is_open() &&
        errno == EPERM) {
        return {Level::error, "access", "this process may not open raw sockets",
                "Run Weir as root, or with CAP_NET_RAW and CAP_NET_ADMIN, which the systemd "
                "drop-in af_packet.conf gives the service."};
    }
    return {Level::ok, "driver", fmt::format("{} uses the interface {}", name, quote(interface))};
}

std::string Host::iommu_fix() const {
    if (text("proc/cpuinfo").find("AuthenticAMD") != std::string::npos) {
        return "Enable AMD-Vi in the firmware, and boot with 'iommu=pt'.";
    }
    return text("proc/cmdline").find("intel_iommu=on") == std::string::npos
               ? "Enable VT-d in the firmware, and boot with 'intel_iommu=on iommu=pt'."
               : "Enable VT-d in the firmware; the kernel has 'intel_iommu=on' already.";
}

Finding Host::examine_iommu(const Card& card) const {
    const std::string& group = card.iommu_group;
    const bool is_pretended = text("sys/kernel/iommu_groups/" + group + "/name") == "vfio-noiommu";
    if (card.uses_uio()) {
        return {Level::warning, "iommu", card.address + " can write to any memory under UIO",
                fmt::format("{}Then bind it to vfio-pci.", group.empty() ? iommu_fix() + ' ' : "")};
    }
    if (group.empty()) {
        return {Level::error, "iommu", card.address + " is in no IOMMU group", iommu_fix()};
    }
    std::vector<std::string> others = held_by_kernel(group);
    std::erase(others, card.address);
    if (!others.empty()) {
        return {Level::error, "iommu",
                fmt::format("{} shares the IOMMU group {} with {}, which the kernel drives",
                            card.address, group, fmt::join(others, " and ")),
                fmt::format("Move the card to another slot, or if the kernel can spare the other "
                            "devices, as root: dpdk-devbind.py --unbind {}",
                            fmt::join(others, " "))};
    }
    const std::string device = (is_pretended ? "dev/vfio/noiommu-" : "dev/vfio/") + group;
    if (access((root_ / device).c_str(), R_OK | W_OK) != 0 && errno == EACCES) {
        return {Level::error, "access", "this user may not open /" + device,
                "Run as root, or give that file to the user's group, as the udev rule "
                "60-weir-vfio.rules does for the service."};
    }
    if (is_pretended) {
        return {Level::warning, "iommu",
                card.address + " can write to any memory in VFIO's no-IOMMU mode", iommu_fix()};
    }
    return {Level::ok, "iommu", fmt::format("{} is in the IOMMU group {}", card.address, group)};
}

/// VFIO takes a group only whole, but for its bridges.
std::vector<std::string> Host::held_by_kernel(const std::string& iommu_group) const {
    constexpr u64 bridge = 0x0604;
    std::vector<std::string> held;
    for (const std::string& name :
         names_in("sys/kernel/iommu_groups/" + iommu_group + "/devices")) {
        if (const std::optional<Card> member = card(name);
            member && member->kind != bridge && !member->driver.empty() &&
            member->driver != "pci-stub" && member->driver.find("vfio") == std::string::npos) {
            held.push_back(member->address);
        }
    }
    return held;
}

}  // namespace weir::drivers::dpdk
