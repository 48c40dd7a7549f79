// The JSON that the status page asks for. It serves that page alone, and changes with it.
#pragma once

#include <string>
#include <string_view>

#include "app/status/status_snapshot.hpp"

namespace weir::app::status {

/// The graph with its rates, the history, losses, cores and tables.
std::string overview_of(const StatusSnapshot& snapshot);

}  // namespace weir::app::status
