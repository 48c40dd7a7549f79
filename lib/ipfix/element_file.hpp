#pragma once

#include <filesystem>

#include "ipfix/registry.hpp"

namespace weir::ipfix {

/// Adds the elements of a CSV file to the registry. Throws `ConfigError`, or `BadValue` if the
/// file cannot be read.
void load_elements(const std::filesystem::path& path, Registry& registry);

/// As IANA and those files write it.
std::string_view name_of(Type type);

}  // namespace weir::ipfix
