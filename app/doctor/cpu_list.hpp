// Sets of processors, as the kernel and the EAL write them.
#pragma once

#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "core/types.hpp"

namespace weir::app::checkup {

using Cpus = std::set<u32>;

/// "0,2-5". What is not such a list, as the kernel's "(null)", is empty.
Cpus parse_cpu_list(std::string_view text);

/// Hexadecimal, with or without "0x" and the kernel's commas.
Cpus parse_cpu_mask(std::string_view text);

/// The processors of each lcore that the EAL option -l, -c or --lcores names. Throws `ConfigError`.
std::vector<Cpus> parse_lcores(std::string_view option, std::string_view value);

std::string cpu_list(const Cpus& cpus);

/// "processor 2" or "processors 2-5".
std::string name_cpus(const Cpus& cpus);

Cpus union_of(const std::vector<Cpus>& sets);
Cpus without(Cpus cpus, const Cpus& others);

}  // namespace weir::app::checkup
