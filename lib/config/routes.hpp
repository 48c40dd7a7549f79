#pragma once

#include "config/config.hpp"

namespace weir::config {

/// These throw `ConfigError`.
routes::Settings parse_route_source(const Setting& setting, const Config& config);
void check_route_users(const Config& config);

}  // namespace weir::config
