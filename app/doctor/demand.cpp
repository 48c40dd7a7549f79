#include <fmt/format.h>

#include "app/doctor/checkup.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/eal_options.hpp"
#include "drivers/dpdk/sizes.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::app::checkup {
namespace {

/// The last word on an option, as the EAL gets it.
std::optional<std::string> last_value(const drivers::dpdk::EalOptions& options,
                                      std::string_view name) {
    const std::vector<std::string> values = options.values(name);
    return values.empty() ? std::nullopt : std::optional(values.back());
}

u64 from_mebibytes(std::string_view text) {
    return std::min<u64>(parse_unsigned(trim(text)).value_or(0), u64{1} << 32) << 20;
}

Cpus cpus_that_poll(const config::Port& port, const Lcores& lcores) {
    Lcores readers;
    for (const u32 id : port.lcores) {
        const auto found = lcores.find(id);
        if (found == lcores.end()) {
            throw ConfigError(
                fmt::format("port {}: lcore {} in its 'lcores' is not among the lcores that DPDK's "
                            "EAL options select",
                            quote(port.name), id));
        }
        readers.insert(*found);
    }
    return cpus_of(readers.empty() ? lcores : readers);
}

}  // namespace

Demand::Demand(const Host& host, const config::Config& settings,
               std::span<const std::string> command_line)
    : config(settings) {
    if (config.ports.empty() && config.eal.empty() && command_line.empty()) {
        return;
    }
    // That cards lack hugepages is a finding here, and no failure.
    drivers::dpdk::Circumstances circumstances{
        .first_cpu = runtime::first_cpu(),
        .free_hugepage_memory = std::ranges::all_of(config.ports, &config::Port::is_virtual)
                                    ? host.free_hugepage_memory()
                                    : ~u64{0}};
    const auto memory_per_lcore = [&](const config::Port& port) {
        return drivers::dpdk::memory_per_lcore(port, host.expected_mtu(port));
    };
    for (const config::Port& port : config.ports) {
        circumstances.memory_per_lcore += memory_per_lcore(port);
    }
    drivers::dpdk::EalOptions options(config.eal, command_line);
    complete(options, config.ports, circumstances);

    for (const char* option : {"-l", "-c", "--lcores"}) {
        if (const std::optional<std::string> value = last_value(options, option)) {
            lcores = parse_lcores(option, *value);
        }
    }
    for (const config::Port& port : config.ports) {
        const Cpus readers = cpus_that_poll(port, lcores);
        for (const config::Device& device : port.devices) {
            if (const std::optional<Card> card = host.card(device.name())) {
                cards.push_back(
                    {.settings = port, .device = device, .card = *card, .cpus = readers});
                // A port's buffers lie on the node of its first card, and each card's queues on its
                // own.
                constexpr u64 queues_per_lcore = 2 << 20;
                if (card->node) {
                    memory_by_node[*card->node] +=
                        lcores.size() * (&device == &port.devices.front() ? memory_per_lcore(port)
                                                                          : queues_per_lcore);
                }
            }
        }
    }

    plugins = options.values("-d");
    needs_hugepages = !options.has("--no-huge");
    memory = std::max(memory_needed(options, circumstances),
                      from_mebibytes(last_value(options, "-m").value_or("")));
    const std::string reservations =
        last_value(options, drivers::dpdk::numa_option("mem")).value_or("");
    for (u32 node = 0; const std::string_view reservation : split(reservations, ',')) {
        if (const u64 reserved = from_mebibytes(reservation); reserved != 0) {
            memory_by_node[node] = std::max(memory_by_node[node], reserved);
        }
        ++node;
    }
}

}  // namespace weir::app::checkup
