#pragma once

#include <memory>

#include "deliver/conduit.hpp"
#include "runtime/drain.hpp"
#include "runtime/output/output.hpp"

namespace weir::runtime {

/// The writer of an output whose collector comes and goes: it keeps each message until the conduit
/// has a receipt for it, and starts each session with what the collector needs. Throws `Failure`.
std::unique_ptr<MessageWriter> make_courier(Output& output,
                                            std::unique_ptr<deliver::Conduit> conduit);

}  // namespace weir::runtime
