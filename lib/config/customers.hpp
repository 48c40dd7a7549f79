// Customers from a table. They become ordinary pipelines and outputs before those are parsed, so
// nothing else knows of them.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "core/setting.hpp"

namespace weir::config {

/// Replaces the section `customers` with a pipeline and an output for each customer, and returns
/// the paths of the tables. Throws `ConfigError`.
std::vector<std::filesystem::path> expand_customers(Setting& root,
                                                    std::vector<std::string>& warnings);

}  // namespace weir::config
