// What is special about the pipelines and groups that lead to raw outputs.
#pragma once

#include "config/config.hpp"

namespace weir::config {

/// Tells the pipelines of datagrams from those of records, and refuses what datagrams cannot go
/// through. The sources must have been traced.
void find_raw_pipelines(Config& config);

/// Whether the input feeds raw outputs and no others, and so need not be decoded.
bool is_only_replicated(const Config& config, std::size_t input);

}  // namespace weir::config
