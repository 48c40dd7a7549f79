#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "app/doctor/checkup.hpp"

namespace weir::app::checkup {
namespace {

bool is_800_series(const Card& card) {
    constexpr std::array<std::pair<u64, u64>, 6> models{{{0x124C, 0x124F},
                                                         {0x151D, 0x151D},
                                                         {0x1591, 0x1593},
                                                         {0x1599, 0x159B},
                                                         {0x188A, 0x189A},
                                                         {0x579C, 0x579F}}};
    return card.is_intel() && std::ranges::any_of(models, [&](const auto& range) {
               return range.first <= card.model && card.model <= range.second;
           });
}

bool has_ddp_package(const Host& host) {
    constexpr std::array folders{"lib/firmware/updates/intel/ice/ddp",
                                 "lib/firmware/intel/ice/ddp"};
    return std::ranges::any_of(folders, [&](const char* folder) {
        return std::ranges::any_of(host.names_in(folder), [](const std::string& name) {
            return name.starts_with("ice") && name.find(".pkg") != std::string::npos;
        });
    });
}

/// What a poll-mode driver needs beside the binding.
void check_driver_needs(const Host& host, const Demand::CardPort& port, Findings& findings) {
    const Card& card = port.card;
    if (card.driver.starts_with("mlx5") &&
        host.names_in(card.folder / "infiniband_verbs").empty()) {
        findings.push_back({Level::error, "driver", card.address + " has no verbs device",
                            "As root: modprobe -a mlx5_ib ib_uverbs"});
    }
    if (is_800_series(card) && !has_ddp_package(host) &&
        port.settings.device.find("safe-mode-support=1") == std::string::npos) {
        findings.push_back({Level::error, "driver",
                            card.address + " needs Intel's DDP package, and there is none",
                            "Put ice.pkg, from linux-firmware or from Intel, into "
                            "/lib/firmware/intel/ice/ddp."});
    }
}

void check_socket_buffers(const Host& host, const config::Config& config, Findings& findings) {
    constexpr u64 wanted = 32 << 20;
    const std::optional<u64> most = host.number("proc/sys/net/core/rmem_max");
    if (!most || std::ranges::none_of(config.inputs, [](const config::Input& input) {
            return input.transport == config::Transport::socket &&
                   (input.scheme == config::Scheme::udp || input.scheme == config::Scheme::dtls);
        })) {
        return;
    }
    if (*most >= wanted) {
        findings.push_back({Level::ok, "sockets", "UDP inputs get their 32 MiB of buffer"});
        return;
    }
    findings.push_back(
        {Level::warning, "sockets",
         fmt::format("without root, UDP inputs get {} KiB of buffer, which a burst overflows",
                     *most >> 10),
         fmt::format("As root: echo net.core.rmem_max={} > /etc/sysctl.d/60-weir.conf && "
                     "sysctl --system",
                     wanted)});
}

}  // namespace

void check_devices(const Host& host, const Demand& demand, Findings& findings) {
    for (const config::Port& port : demand.config.ports) {
        std::ranges::move(host.examine(port), std::back_inserter(findings));
    }
    for (const Demand::CardPort& port : demand.cards) {
        check_driver_needs(host, port, findings);
    }
    check_socket_buffers(host, demand.config, findings);
}

void survey_devices(const Host& host, Findings& findings) {
    for (const std::string& address : host.names_in("sys/bus/pci/devices")) {
        if (const std::optional<Card> card = host.card(address); card && card->is_ethernet()) {
            findings.push_back(
                {Level::ok, "driver",
                 card->binding() +
                     (card->node ? fmt::format(", on NUMA node {}", *card->node) : "")});
        }
    }
    if (host.names_in("sys/kernel/iommu_groups").empty()) {
        findings.push_back({Level::warning, "iommu", "the IOMMU is off, and an Intel card needs it",
                            host.iommu_fix()});
    } else {
        findings.push_back({Level::ok, "iommu", "the IOMMU is on"});
    }
}

}  // namespace weir::app::checkup
