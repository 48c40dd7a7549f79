#pragma once

#include "format/netflow/converter.hpp"

namespace weir::format::netflow {

/// Gives every IPv4 flow the one layout of NetFlow v5, in as many records as its counters need.
std::unique_ptr<process::Stage> make_version5_converter(const process::StageContext& context,
                                                        exporting::OutputState& output);

}  // namespace weir::format::netflow
