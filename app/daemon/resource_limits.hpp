#pragma once

#include <string>
#include <vector>

#include "config/config.hpp"

namespace weir::app {

/// Each connection and each file takes a descriptor.
void allow_many_files();

/// Of the limits of this process that are too low for the configuration, with how to raise each.
std::vector<std::string> warnings_of_limits(const config::Config& config);

}  // namespace weir::app
