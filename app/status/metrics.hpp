#pragma once

#include <string>

#include "app/status/status_snapshot.hpp"

namespace weir::app::status {

/// In Prometheus's text format, version 0.0.4.
std::string metrics_of(const StatusSnapshot& snapshot);

}  // namespace weir::app::status
