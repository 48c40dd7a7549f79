#pragma once

#include <memory>

#include "runtime/driver.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::kafka {

/// Opens every `kafka:` input and output. Throws `Failure` or `ConfigError`.
std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared);

/// Has librdkafka try all settings, without a connection. Throws `ConfigError`.
void check_settings(const config::Config& config);

}  // namespace weir::drivers::kafka
