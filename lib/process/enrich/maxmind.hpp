// MaxMind databases are read whole into a table, so that no worker ever waits for a page of the
// file.
#pragma once

#include <filesystem>

#include "process/enrich/table.hpp"

namespace weir::process::enrich {

/// By its name or by its content.
bool is_maxmind(const std::filesystem::path& path);

/// Throws `BadValue`.
Table read_maxmind(const Spec& spec);

}  // namespace weir::process::enrich
