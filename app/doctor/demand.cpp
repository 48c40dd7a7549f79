#include <fmt/format.h>

#include "app/doctor/checkup.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/eal_options.hpp"
#include "drivers/dpdk/sizes.hpp"
#include "runtime/side_thread.hpp"

namespace weir::app::checkup {
namespace {

/// The last word on an option, as the EAL gets it.
std::optional<std::string> value_among(std::span<const std::string> arguments,
                                       const std::string& option) {
    std::optional<std::string> value;
    for (std::size_t at = 0; at < arguments.size(); ++at) {
        if (arguments[at].starts_with(option + '=')) {
            value = arguments[at].substr(option.size() + 1);
        } else if (arguments[at] == option) {
            value = at + 1 < arguments.size() ? arguments[at + 1] : "";
        }
    }
    return value;
}

u64 from_mebibytes(std::string_view text) {
    return std::min<u64>(parse_unsigned(trim(text)).value_or(0), u64{1} << 32) << 20;
}

Cpus cpus_that_poll(const config::Port& port, const Lcores& lcores) {
    Lcores readers;
    for (const u32 id : port.lcores) {
        const auto found = lcores.find(id);
        if (found == lcores.end()) {
            throw ConfigError(fmt::format("port {}: {} in its 'lcores' is none of the EAL's",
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
    for (const config::Port& port : config.ports) {
        circumstances.memory_per_lcore += drivers::dpdk::memory_per_lcore(port);
    }
    drivers::dpdk::EalOptions options(config.eal, command_line);
    complete(options, config.ports, circumstances);
    const std::vector<std::string> arguments = options.arguments();

    for (const char* option : {"-l", "-c", "--lcores"}) {
        if (const std::optional<std::string> value = value_among(arguments, option)) {
            lcores = parse_lcores(option, *value);
        }
    }
    for (const config::Port& port : config.ports) {
        const Cpus readers = cpus_that_poll(port, lcores);
        if (const std::optional<Card> card = host.card(port.device_name())) {
            cards.push_back({.settings = port, .card = *card, .cpus = readers});
            // A port's buffers lie on its card's node.
            if (card->node) {
                memory_by_node[*card->node] +=
                    lcores.size() * drivers::dpdk::memory_per_lcore(port);
            }
        }
    }

    needs_hugepages = !options.has("--no-huge");
    memory = std::max(memory_needed(options, circumstances),
                      from_mebibytes(value_among(arguments, "-m").value_or("")));
    const std::string reservations = value_among(arguments, "--socket-mem").value_or("");
    for (u32 node = 0; const std::string_view reservation : split(reservations, ',')) {
        if (const u64 reserved = from_mebibytes(reservation); reserved != 0) {
            memory_by_node[node] = std::max(memory_by_node[node], reserved);
        }
        ++node;
    }
}

}  // namespace weir::app::checkup
