#pragma once

#include "format/encoder.hpp"

namespace weir::format {

/// IPFIX for a Transport Session or a file.
std::unique_ptr<Encoder> make_session_ipfix_encoder(const Encoder::Setup& setup);

}  // namespace weir::format
