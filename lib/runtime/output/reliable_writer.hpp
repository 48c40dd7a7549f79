#pragma once

#include "runtime/output/output.hpp"
#include "runtime/output/transport.hpp"
#include "runtime/output/writer.hpp"

namespace weir::runtime {

/// Keeps each message, in memory or in the spool, until the transport has a receipt for it. Throws
/// `Failure`.
std::unique_ptr<Writer> make_reliable_writer(Output& output, const Writer::Parts& parts,
                                             std::unique_ptr<Transport> transport);

}  // namespace weir::runtime
