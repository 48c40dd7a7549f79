#pragma once

#include <memory>

#include "runtime/output/output.hpp"
#include "runtime/output/transport.hpp"

namespace weir::drivers::kafka {

/// These throw `ConfigError`.
std::unique_ptr<runtime::Transport> make_producer(runtime::Output& output,
                                                  const format::Encoder& encoder);
void check_producer(const config::Output& output);

}  // namespace weir::drivers::kafka
