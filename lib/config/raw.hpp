// What is special about the pipelines and groups that lead to raw outputs.
#pragma once

#include "config/config.hpp"

namespace weir::config {

/// Tells the pipelines of datagrams from those of records, and refuses what datagrams cannot go
/// through. The sources must have been traced.
void find_raw_pipelines(Config& config);

}  // namespace weir::config
