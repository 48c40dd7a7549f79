// Sets of processors, as the kernel and the EAL write them.
#pragma once

#include <map>
#include <set>
#include <string>
#include <string_view>

#include "core/types.hpp"

namespace weir::app::checkup {

using Cpus = std::set<u32>;
using Lcores = std::map<u32, Cpus>;  // by their ids

/// "0,2-5". What is not such a list, as the kernel's "(null)", is empty.
Cpus parse_cpu_list(std::string_view text);

/// Hexadecimal, with or without "0x" and the kernel's commas.
Cpus parse_cpu_mask(std::string_view text);

/// The lcores that the EAL option -l, -c or --lcores names. Throws `ConfigError`.
Lcores parse_lcores(std::string_view option, std::string_view value);

std::string cpu_list(const Cpus& cpus);

/// "processor 2" or "processors 2-5".
std::string name_cpus(const Cpus& cpus);

Cpus cpus_of(const Lcores& lcores);
Cpus with(Cpus cpus, const Cpus& others);
Cpus without(Cpus cpus, const Cpus& others);

}  // namespace weir::app::checkup
