#pragma once

#include "format/encoder.hpp"

namespace weir::format {

/// IPFIX in pieces that each bring along the context without which their flows are misread.
std::unique_ptr<Encoder> make_keyed_ipfix_encoder(const Encoder::Setup& setup);

}  // namespace weir::format
