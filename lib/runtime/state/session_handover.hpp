// The exporters' sessions in a takeover, in the formats of the state files.
#pragma once

#include "runtime/process_context.hpp"

namespace weir::runtime {

/// After the workers have ended.
void bequeath_sessions(ProcessContext& shared);

/// Before they begin. Throws `BadValue`.
void inherit_sessions(ProcessContext& shared);

}  // namespace weir::runtime
