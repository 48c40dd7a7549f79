#include <fmt/format.h>
#include <sys/resource.h>
#include <unistd.h>

#include <map>

#include "app/doctor/checkup.hpp"

namespace weir::app::checkup {
namespace {

u64 in_mebibytes(u64 octets) {
    return (octets + (1 << 20) - 1) >> 20;
}

/// The pool is set to a total, which must also cover the pages that others hold.
std::string hugepage_fix(const Host& host, std::optional<u32> node, u64 missing) {
    const u64 pages =
        host.number(Host::hugepage_folder(node) / "hugepages-2048kB/nr_hugepages").value_or(0) +
        ((in_mebibytes(missing) + 1) / 2);
    return fmt::format(
        "Unless a running Weir holds the hugepages, as root: echo {} > "
        "/{}/hugepages-2048kB/nr_hugepages\n"
        "To keep them after a reboot, set NR_2M_PAGES in /etc/dpdk/dpdk.conf.",
        pages, Host::hugepage_folder(node).string());
}

Finding check_hugepages(const Host& host, std::optional<u32> node, u64 needed) {
    const u64 free = host.free_hugepage_memory(node);
    return {
        free < needed ? Level::error : Level::ok, "hugepages",
        fmt::format("{} MiB of hugepages are needed{}, and {} MiB are free", in_mebibytes(needed),
                    node ? fmt::format(" on NUMA node {}", *node) : "", free >> 20),
        free < needed ? hugepage_fix(host, node, needed - free) : ""};
}

/// The kernel pins what a card can write to, and holds all but root to a limit.
void check_locked_memory(u64 needed, Findings& findings) {
    if (rlimit limit{};
        geteuid() != 0 && getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur < needed) {
        findings.push_back(
            {Level::warning, "access",
             fmt::format("this process may lock {} KiB of memory, and the cards need {} MiB",
                         limit.rlim_cur >> 10, in_mebibytes(needed)),
             "Raise 'ulimit -l'. The systemd drop-ins vfio.conf and mlx5.conf do that for the "
             "service."});
    }
}

}  // namespace

void check_memory(const Host& host, const Demand& demand, Findings& findings) {
    if (!demand.needs_hugepages) {
        findings.push_back(demand.cards.empty()
                               ? Finding{Level::ok, "hugepages", "no hugepages are needed"}
                               : Finding{Level::warning, "hugepages",
                                         "the cards' buffers are not in hugepages, which is slow",
                                         "Leave out the EAL option --no-huge."});
    } else {
        std::map<u32, u64> by_node = demand.memory_by_node;
        // With all cards on one node, one reservation there settles everything.
        if (by_node.size() == 1 && host.free_hugepage_memory() < demand.memory) {
            by_node.begin()->second = std::max(by_node.begin()->second, demand.memory);
        } else {
            findings.push_back(check_hugepages(host, std::nullopt, demand.memory));
        }
        for (const auto& [node, needed] : by_node) {
            findings.push_back(check_hugepages(host, node, needed));
        }
    }
    if (!demand.cards.empty()) {
        check_locked_memory(demand.memory, findings);
    }
}

void survey_memory(const Host& host, Findings& findings) {
    if (const u64 free = host.free_hugepage_memory(); free != 0) {
        findings.push_back(
            {Level::ok, "hugepages", fmt::format("{} MiB of hugepages are free", free >> 20)});
    } else {
        findings.push_back({Level::warning, "hugepages",
                            "no hugepages are free, and DPDK needs them to drive a card",
                            hugepage_fix(host, std::nullopt, u64{1} << 30)});
    }
}

}  // namespace weir::app::checkup
