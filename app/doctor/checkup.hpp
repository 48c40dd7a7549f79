// The checks of `weir doctor`.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "app/doctor/cpu_list.hpp"
#include "drivers/dpdk/host.hpp"

namespace weir::app::checkup {

using drivers::dpdk::Card;
using drivers::dpdk::Finding;
using drivers::dpdk::Host;
using Level = Finding::Level;
using Findings = std::vector<Finding>;

/// What a run would ask of the machine.
struct Demand {
    /// A port's card that is there.
    struct CardPort {
        const config::Port& settings;
        const config::Device& device;
        Card card;
        Cpus cpus;  // of the lcores that poll it
    };

    /// Throws `ConfigError`.
    Demand(const Host& host, const config::Config& settings,
           std::span<const std::string> command_line);

    const config::Config& config;
    Lcores lcores;  // none if Weir starts no EAL
    std::vector<CardPort> cards;
    std::vector<std::string> plugins;   // of the EAL option -d
    u64 memory = 0;                     // of the EAL, in all
    std::map<u32, u64> memory_by_node;  // what of it cannot lie elsewhere
    bool needs_hugepages = false;
};

void check_devices(const Host& host, const Demand& demand, Findings& findings);
/// Whether DPDK has a driver for each card, which works with the card's binding.
void check_cards(const Host& host, const Demand& demand, Findings& findings);
/// Whether ice finds a package that it can load into this card.
void check_ddp_package(const Host& host, const Demand::CardPort& port, Findings& findings);
void check_memory(const Host& host, const Demand& demand, Findings& findings);
void check_processors(const Host& host, const Demand& demand, Findings& findings);

// Without a configuration: what the machine has to offer. These find no errors.

void survey_devices(const Host& host, Findings& findings);
void survey_memory(const Host& host, Findings& findings);
void survey_processors(const Host& host, Findings& findings);

}  // namespace weir::app::checkup
