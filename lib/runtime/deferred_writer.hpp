#pragma once

#include <memory>

#include "runtime/drain_set.hpp"

namespace weir::runtime {

/// For an output that takes over a file, spool or port at a reload. It makes the real writer once
/// that is free, and until then lets the messages wait.
std::unique_ptr<MessageWriter> defer_writer(Output& output, DrainSet::MakeWriter make_writer);

}  // namespace weir::runtime
