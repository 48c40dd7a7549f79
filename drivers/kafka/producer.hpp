#pragma once

#include <memory>

#include "deliver/conduit.hpp"
#include "runtime/output/output.hpp"

namespace weir::drivers::kafka {

/// These throw `ConfigError`.
std::unique_ptr<deliver::Conduit> make_producer(runtime::Output& output);
void check_producer(const config::Output& output);

}  // namespace weir::drivers::kafka
