#pragma once

#include <memory>

#include "runtime/output/output.hpp"
#include "runtime/output/writer.hpp"

namespace weir::drivers::file {

/// Writes an output to its file, archive or pipe. Throws `Failure`.
std::unique_ptr<runtime::Writer> make_file_writer(runtime::Output& output,
                                                  const runtime::Writer::Parts& parts);

}  // namespace weir::drivers::file
