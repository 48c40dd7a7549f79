#pragma once

#include <memory>

#include "runtime/drain.hpp"
#include "runtime/output/output.hpp"

namespace weir::drivers::file {

/// Writes an output to its file or archive, as IPFIX (RFC 5655) or JSON Lines. Throws `Failure`.
std::unique_ptr<runtime::MessageWriter> make_file_writer(runtime::Output& output);

}  // namespace weir::drivers::file
