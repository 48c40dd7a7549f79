#include <fmt/format.h>

#include "app/doctor/checkup.hpp"

namespace weir::app::checkup {
namespace {

Cpus cpus_in(const Host& host, const std::string& file) {
    return parse_cpu_list(host.text("sys/devices/system/" + file));
}

Cpus cpus_of_node(const Host& host, u64 node) {
    return cpus_in(host, fmt::format("node/node{}/cpulist", node));
}

Cpus core_of(const Host& host, u32 cpu) {
    return cpus_in(host, fmt::format("cpu/cpu{}/topology/thread_siblings_list", cpu));
}

/// A processor of each core, but for that of processor 0, which the kernel keeps for itself.
Cpus candidates_among(const Host& host, const Cpus& cpus) {
    Cpus chosen;
    Cpus taken = core_of(host, 0);
    for (const u32 cpu : cpus) {
        if (cpu != 0 && !taken.contains(cpu)) {
            chosen.insert(cpu);
            taken.merge(core_of(host, cpu));
        }
    }
    return chosen;
}

std::string placement_fix(const Host& host, const Cpus& cpus) {
    const Cpus candidates = candidates_among(host, cpus);
    return fmt::format("With the EAL option -l, choose among {}.",
                       name_cpus(candidates.empty() ? cpus : candidates));
}

Finding check_sharing(const Host& host, const Demand& demand, const Cpus& used,
                      const Cpus& online) {
    Cpus crowded;
    for (const u32 cpu : used) {
        if (const Cpus core = core_of(host, cpu); without(core, used).size() + 1 < core.size()) {
            crowded.insert(cpu);
        }
    }
    const std::string workers = fmt::format("{} worker{} on {}", demand.lcores.size(),
                                            demand.lcores.size() == 1 ? "" : "s", name_cpus(used));
    if (used.size() < demand.lcores.size()) {
        return {Level::warning, "cores",
                workers + " have to take turns, as there are more workers than processors",
                placement_fix(host, online)};
    }
    if (!crowded.empty()) {
        return {Level::warning, "cores",
                fmt::format("the workers on {} share cores, as hyper-threads", name_cpus(crowded)),
                placement_fix(host, online)};
    }
    if (used == online) {
        return {Level::warning, "cores", "the workers leave no processor for Weir's other threads",
                online.size() == 1 ? "Give the machine a second processor."
                                   : placement_fix(host, online)};
    }
    return {Level::ok, "cores", workers};
}

Finding check_numa(const Host& host, const Demand::CardPort& port) {
    const std::string& address = port.card.address;
    const Cpus near = port.card.node ? cpus_of_node(host, *port.card.node) : Cpus();
    if (near.empty()) {
        return {Level::ok, "numa", address + " is not tied to a NUMA node"};
    }
    const std::string place = fmt::format("{} is on NUMA node {}", address, *port.card.node);
    if (const Cpus far = without(port.cpus, near); !far.empty()) {
        return {Level::warning, "numa",
                fmt::format("{}, but is polled from {}", place, name_cpus(far)),
                placement_fix(host, near) +
                    " The port's 'lcores' setting can restrict its polling to those processors."};
    }
    return {Level::ok, "numa", place + ", like the workers that poll it"};
}

Finding check_isolation(const Host& host, const Cpus& used, const Cpus& online) {
    if (used.contains(0)) {
        return {Level::warning, "isolation",
                "a worker is on processor 0, which does the kernel's housekeeping",
                online.size() == 1 ? "Give the machine a second processor."
                                   : placement_fix(host, online)};
    }
    const Cpus isolated = cpus_in(host, "cpu/isolated");
    const Cpus tickless = cpus_in(host, "cpu/nohz_full");
    const Cpus interrupted = parse_cpu_mask(host.text("proc/irq/default_smp_affinity"));
    std::vector<std::string> intruders;
    std::vector<std::string> parameters;
    const auto require = [&](const char* intruder, const char* parameter, const Cpus& exposed,
                             const Cpus& setting) {
        if (!exposed.empty()) {
            intruders.push_back(fmt::format("{} on {}", intruder, name_cpus(exposed)));
            parameters.push_back(fmt::format("{}={}", parameter, cpu_list(setting)));
        }
    };
    // What is isolated already, perhaps for another program, stays so.
    require("other tasks", "isolcpus", without(used, isolated), with(isolated, used));
    require("timer ticks", "nohz_full", without(used, tickless), with(tickless, used));
    require("interrupts", "irqaffinity", without(used, without(used, interrupted)),
            without(online, with(isolated, used)));
    if (intruders.empty()) {
        return {Level::ok, "isolation",
                fmt::format("the workers have {} to themselves", name_cpus(used))};
    }
    return {Level::warning, "isolation",
            fmt::format("workers can be interrupted by {}", fmt::join(intruders, "; ")),
            fmt::format("Boot with '{}'.", fmt::join(parameters, " "))};
}

}  // namespace

void check_processors(const Host& host, const Demand& demand, Findings& findings) {
    if (demand.lcores.empty()) {
        findings.push_back({Level::ok, "cores", "1 worker, not pinned to a processor"});
        return;
    }
    const Cpus used = cpus_of(demand.lcores);
    const Cpus online = cpus_in(host, "cpu/online");
    if (const Cpus absent = without(used, online); !absent.empty()) {
        findings.push_back({Level::error, "cores",
                            fmt::format("this machine has no {} online", name_cpus(absent)),
                            placement_fix(host, online)});
        return;
    }
    findings.push_back(check_sharing(host, demand, used, online));
    for (const Demand::CardPort& port : demand.cards) {
        findings.push_back(check_numa(host, port));
    }
    // Only a port's short queue overflows while its worker is held up.
    if (!demand.config.ports.empty()) {
        findings.push_back(check_isolation(host, used, online));
    }
}

void survey_processors(const Host& host, Findings& findings) {
    for (const u32 node : cpus_in(host, "node/has_cpu")) {
        findings.push_back({Level::ok, "numa",
                            fmt::format("node {} has {}, and {} MiB of free hugepages", node,
                                        name_cpus(cpus_of_node(host, node)),
                                        host.free_hugepage_memory(node) >> 20)});
    }
    const Cpus isolated = cpus_in(host, "cpu/isolated");
    findings.push_back(
        {Level::ok, "isolation",
         "the kernel isolates " + (isolated.empty() ? "no processor" : name_cpus(isolated))});
}

}  // namespace weir::app::checkup
