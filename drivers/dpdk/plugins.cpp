#include "drivers/dpdk/plugins.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <cctype>
#include <set>

#include "core/files.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/compat.hpp"

namespace weir::drivers::dpdk {
namespace {

/// DPDK's build leaves a line of JSON in a plugin for each of its drivers, for dpdk-pmdinfo.py.
void add_drivers_in(const std::filesystem::path& plugin, std::vector<PollModeDriver>& drivers) {
    constexpr std::string_view marker = "PMD_INFO_STRING= ";
    const std::string content = read_file(plugin);
    for (std::size_t at = 0; (at = content.find(marker, at)) != std::string::npos;) {
        at += marker.size();
        const auto info = nlohmann::json::parse(&content[at], nullptr, false);
        if (!info.contains("name")) {
            continue;
        }
        PollModeDriver& driver = drivers.emplace_back(PollModeDriver{
            .name = info.value("name", ""), .kernel_modules = info.value("kmod", "")});
        for (const nlohmann::json& ids : info.value("pci_ids", nlohmann::json::array())) {
            driver.models.emplace_back(ids.at(0), ids.at(1));
        }
    }
}

}  // namespace

bool PollModeDriver::drives(u64 vendor, u64 model) const {
    constexpr u64 any = 0xFFFF;
    return std::ranges::any_of(models, [&](const auto& ids) {
        return ids.first == vendor && (ids.second == model || ids.second == any);
    });
}

bool PollModeDriver::works_with(std::string_view kernel_module) const {
    return kernel_modules.empty() ||
           std::ranges::count(split(kernel_modules, ' '), kernel_module) != 0;
}

std::vector<PollModeDriver> installed_drivers(std::span<const std::string> more) {
    std::vector<std::filesystem::path> places{RTE_EAL_PMD_PATH};
    places.insert(places.end(), more.begin(), more.end());
    std::set<std::filesystem::path> plugins;
    std::error_code ignored;
    for (const std::filesystem::path& place : places) {
        if (is_regular_file(place, ignored)) {
            plugins.insert(place);
        }
        for (const auto& entry : std::filesystem::directory_iterator(place, ignored)) {
            if (entry.path().filename().string().starts_with("librte_net_") &&
                entry.is_regular_file(ignored)) {
                plugins.insert(canonical(entry.path(), ignored));  // each has several links
            }
        }
    }
    std::vector<PollModeDriver> drivers;
    for (const std::filesystem::path& plugin : plugins) {
        add_drivers_in(plugin, drivers);
    }
    return drivers;
}

FirmwareAbilities firmware_abilities() {
    FirmwareAbilities abilities{.takes_ddp_paths = compat::ice_takes_ddp_paths};
    if (compat::reads_xz_firmware) {
        abilities.compressions.push_back({.ending = ".xz", .magic = "\xFD\x37\x7A\x58"});
    }
    if (compat::reads_zstd_firmware) {
        abilities.compressions.push_back({.ending = ".zst", .magic = "\x28\xB5\x2F\xFD"});
    }
    return abilities;
}

std::string package_of(std::string_view name) {
    // What follows a virtual device's driver is the operator's own. The digit of mlx5 is not.
    std::string driver(
        name.starts_with("net_mlx") ? name : name.substr(0, name.find_first_of("0123456789")));
    std::ranges::replace(driver, '_', '-');
    const bool ends_in_digit = std::isdigit(static_cast<u8>(driver.back())) != 0;
    return printable(fmt::format("librte-{}{}{}", driver, ends_in_digit ? "-" : "", compat::abi));
}

}  // namespace weir::drivers::dpdk
