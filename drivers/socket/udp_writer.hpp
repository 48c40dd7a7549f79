#pragma once

#include "runtime/output/output.hpp"
#include "runtime/output/writer.hpp"

namespace weir::drivers::socket {

/// Sends each piece as one datagram through the kernel. Throws `Failure`.
std::unique_ptr<runtime::Writer> make_udp_writer(runtime::Output& output,
                                                 const runtime::Writer::Parts& parts);

}  // namespace weir::drivers::socket
