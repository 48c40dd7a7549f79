// What only one output can have at a time.
#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "config/config.hpp"

namespace weir::config {

/// Names for its file, spool and source port. Outputs that share one cannot be open at once.
std::vector<std::string> claims_of(const Output& output);

/// Throws a `ConfigError` if an output would write to the file of an input or of another output,
/// or to a table of customers.
void refuse_shared_files(const Config& config, std::span<const std::filesystem::path> tables);

}  // namespace weir::config
