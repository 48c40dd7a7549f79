#pragma once

#include "format/netflow/converter.hpp"

namespace weir::format::netflow {

/// Leaves records the fields that a NetFlow v9 template can name, and gives flows their uptimes.
std::unique_ptr<process::Stage> make_version9_converter(const process::StageContext& context,
                                                        exporting::OutputState& output);

}  // namespace weir::format::netflow
