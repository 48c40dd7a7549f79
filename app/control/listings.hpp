// What `weir ctl` prints of counters, sessions and templates. None of it can steer a terminal.
#pragma once

#include <span>
#include <string>

#include "app/status/exporters.hpp"
#include "core/counters.hpp"

namespace weir::app::control {

std::string list_counters(std::span<const CounterTotal> totals, bool as_json);
std::string list_exporters(std::span<const status::SessionCopy> sessions, bool as_json);
std::string list_templates(std::span<const status::SessionCopy> sessions, bool as_json);
std::string reload_as_json(bool applied, const std::string& message);

}  // namespace weir::app::control
