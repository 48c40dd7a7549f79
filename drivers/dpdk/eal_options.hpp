// The command line for the EAL. Nothing here calls DPDK, so that tests can check it anywhere.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/config.hpp"

namespace weir::drivers::dpdk {

/// "--socket-mem" or "--numa-mem" for "mem", as this version of DPDK has it.
std::string numa_option(std::string_view ending);

class EalOptions {
public:
    /// Those of the command line replace those of the configuration that set the same thing.
    EalOptions(std::span<const std::string> configured, std::span<const std::string> command_line);

    /// Whether the option is there, under any of its names.
    bool has(std::string_view name) const;
    /// Each value that the option has under this very name.
    std::vector<std::string> values(std::string_view name) const;
    void add(std::string name, std::optional<std::string> value = std::nullopt);

    std::vector<std::string> arguments() const;

    /// No fewer than the lcores that the options name.
    u32 lcore_bound() const;

private:
    struct Option {
        std::string name;
        std::optional<std::string> value;
    };

    static std::vector<Option> parse(std::span<const std::string> words);

    std::vector<Option> options_;
};

/// What the machine offers, and what the ports need of it.
struct Circumstances {
    u32 first_cpu = 0;
    u64 free_hugepage_memory = 0;  // that this process may use
    u64 memory_per_lcore = 0;
};

/// The memory that the EAL needs in all.
u64 memory_needed(const EalOptions& options, const Circumstances& circumstances);

/// Adds the ports' devices, and defaults for what the operator left open. Throws `ConfigError` for
/// options that would reach a device which the configuration does not name, and `Failure` if a
/// card has no hugepages.
void complete(EalOptions& options, std::span<const config::Port> ports,
              const Circumstances& circumstances);

}  // namespace weir::drivers::dpdk
