// What `weir ctl` prints of counters, sessions and templates. None of it can steer a terminal.
#pragma once

#include <span>
#include <string>

#include "core/counters.hpp"

namespace weir::app::control {

std::string list_counters(std::span<const CounterTotal> totals, bool as_json);
std::string reload_as_json(bool applied, const std::string& message);

}  // namespace weir::app::control
