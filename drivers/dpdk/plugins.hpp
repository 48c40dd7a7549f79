// DPDK's poll-mode drivers, which are plugins in packages of their own.
#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/types.hpp"

namespace weir::drivers::dpdk {

/// A driver, as it describes itself.
struct PollModeDriver {
    std::string name;
    std::string kernel_modules;  // such as "* igb_uio | vfio-pci"; empty if it does not say
    std::vector<std::pair<u64, u64>> models;  // the PCI ids of vendor and device

    bool drives(u64 vendor, u64 model) const;
    bool works_with(std::string_view kernel_module) const;
};

/// Those in the EAL's own folder, and in `more` files and folders, as the option -d names them.
/// They are read and not loaded, so this needs no EAL.
std::vector<PollModeDriver> installed_drivers(std::span<const std::string> more);

/// Where and in which forms this DPDK finds a card's firmware.
struct FirmwareAbilities {
    struct Compression {
        std::string_view ending;  // of the file's name
        std::string_view magic;   // its first four octets
    };

    std::vector<Compression> compressions;
    bool takes_ddp_paths = false;  // `ddp_pkg_file`, and the kernel's own path for firmware
};

FirmwareAbilities firmware_abilities();

/// The Debian package of a driver or virtual device: librte-net-tap25 for net_tap0.
std::string package_of(std::string_view name);

}  // namespace weir::drivers::dpdk
