#pragma once

#include <memory>

#include "deliver/conduit.hpp"
#include "runtime/shared.hpp"

namespace weir::drivers::kafka {

/// These throw `ConfigError`.
std::unique_ptr<deliver::Conduit> make_producer(runtime::Shared& shared, std::size_t output);
void check_producer(const config::Output& output);

}  // namespace weir::drivers::kafka
