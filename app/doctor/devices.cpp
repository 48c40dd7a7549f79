#include <fmt/format.h>

#include <algorithm>

#include "app/doctor/checkup.hpp"
#include "drivers/socket/spoofing.hpp"

namespace weir::app::checkup {
namespace {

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
         fmt::format("without root, UDP inputs get {} KiB of receive buffer, which a burst of "
                     "datagrams can overflow",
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
    check_cards(host, demand, findings);
    check_socket_buffers(host, demand.config, findings);
    if (const config::Output* output = drivers::socket::output_that_cannot_spoof(demand.config)) {
        findings.push_back(
            {Level::warning, "access",
             fmt::format(
                 "output {} spoofs, and this process may not send from other hosts' addresses",
                 output->name),
             "Run Weir as root, or add CAP_NET_RAW to AmbientCapabilities= and "
             "CapabilityBoundingSet= in the service."});
    }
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
        findings.push_back({Level::warning, "iommu",
                            "the IOMMU is off, and DPDK needs it for an Intel card",
                            host.iommu_fix()});
    } else {
        findings.push_back({Level::ok, "iommu", "the IOMMU is on"});
    }
}

}  // namespace weir::app::checkup
