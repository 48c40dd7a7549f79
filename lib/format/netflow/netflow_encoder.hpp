#pragma once

#include "format/encoder.hpp"

namespace weir::format::netflow {

/// NetFlow v9 or v5, for a collector on a kernel socket.
std::unique_ptr<Encoder> make_encoder(const Encoder::Setup& setup);

}  // namespace weir::format::netflow
