// The firmware package of Intel's 800 series, sought as DPDK's ice driver seeks it.
#include <fmt/format.h>

#include <fstream>

#include "app/doctor/checkup.hpp"
#include "core/endian.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/plugins.hpp"

namespace weir::app::checkup {
namespace {

/// Nothing if the file cannot be read.
std::optional<std::string> start_of(const Host& host, const std::filesystem::path& file,
                                    std::size_t size) {
    std::ifstream stream(host.path_of(file), std::ios::binary);
    std::string octets(size, '\0');
    stream.read(octets.data(), static_cast<std::streamsize>(size));
    octets.resize(static_cast<std::size_t>(stream.gcount()));
    return stream.is_open() && !stream.bad() ? std::optional(octets) : std::nullopt;
}

/// From the extended capabilities in its configuration space, which only root may read.
std::optional<u64> serial_number(const Host& host, const Card& card) {
    constexpr std::size_t first_capability = 0x100;
    constexpr u32 serial_number_id = 3;
    const std::string space = start_of(host, card.folder / "config", 4096).value_or("");
    const auto* const octets = reinterpret_cast<const u8*>(space.data());
    std::size_t at = first_capability;
    for (std::size_t left = space.size();
         left > 0 && at >= first_capability && at + 12 <= space.size(); --left) {
        const u32 header = load_raw<u32>(octets + at);
        if ((header & 0xFFFF) == serial_number_id) {
            return load_raw<u64>(octets + at + 4);
        }
        at = header >> 20;
    }
    return std::nullopt;
}

/// In the driver's order.
std::vector<std::string> ddp_candidates(const Host& host, const Demand::CardPort& port) {
    const bool takes_paths = drivers::dpdk::firmware_abilities().takes_ddp_paths;
    if (const auto named = port.device.argument("ddp_pkg_file")) {
        return {*named};
    }
    std::vector<std::string> names{"ice.pkg"};
    if (const std::optional<u64> serial = serial_number(host, port.card)) {
        names.insert(names.begin(), fmt::format("ice-{:016x}.pkg", *serial));
    }
    const std::string custom = host.text("sys/module/firmware_class/parameters/path");
    std::vector<std::string> files;
    for (const std::string& name : takes_paths && !custom.empty() ? names : decltype(names){}) {
        files.push_back(fmt::format("{}/{}", custom, name));
    }
    for (const std::string& name : names) {
        files.push_back("/lib/firmware/updates/intel/ice/ddp/" + name);
        files.push_back("/lib/firmware/intel/ice/ddp/" + name);
    }
    return files;
}

/// Going by its first octets: the format's version 1.0.0.0, or the mark of a compressed file.
bool is_loadable(std::string_view start) {
    return start == std::string_view("\1\0\0\0", 4) ||
           std::ranges::any_of(drivers::dpdk::firmware_abilities().compressions,
                               [&](const auto& each) { return start == each.magic; });
}

}  // namespace

void check_ddp_package(const Host& host, const Demand::CardPort& port, Findings& findings) {
    const std::string& card = port.card.address;
    if (port.device.argument("ddp_pkg_file") &&
        !drivers::dpdk::firmware_abilities().takes_ddp_paths) {
        findings.push_back({Level::error, "driver",
                            card + " has 'ddp_pkg_file', which this DPDK refuses",
                            "Remove 'ddp_pkg_file', and put the DDP package into "
                            "/lib/firmware/intel/ice/ddp as ice.pkg."});
        return;
    }
    const std::string fix =
        "Put ice.pkg, from linux-firmware or from Intel, into /lib/firmware/intel/ice/ddp.\n"
        "It must have just that name, and must not be compressed.";
    const auto complain = [&](const std::string& message) {
        if (port.device.argument("safe-mode-support") == "1") {
            findings.push_back({Level::ok, "driver", card + " runs in safe mode, without RSS"});
        } else {
            findings.push_back({Level::error, "driver", message, fix});
        }
    };
    std::vector<std::string_view> endings{""};
    for (const auto& compression : drivers::dpdk::firmware_abilities().compressions) {
        endings.push_back(compression.ending);
    }
    // The driver stops at the first file that it can read, whatever is in it.
    for (const std::string& candidate : ddp_candidates(host, port)) {
        for (const std::string_view ending : endings) {
            const std::string file = candidate + std::string(ending);
            const std::optional<std::string> start = start_of(host, file, 4);
            if (!start) {
                continue;
            }
            if (is_loadable(*start)) {
                findings.push_back(
                    {Level::ok, "driver",
                     fmt::format("{} gets the DDP package {}", card, printable(file))});
            } else {
                complain(fmt::format("{} would load {}, which is not a DDP package", card,
                                     printable(file)));
            }
            return;
        }
    }
    complain(card + " needs Intel's DDP package, and DPDK would find none");
}

}  // namespace weir::app::checkup
