// Exporters' datagrams, as they came.
#pragma once

#include "format/encoder.hpp"

namespace weir::format {

std::unique_ptr<Encoder> make_raw_encoder();

}  // namespace weir::format
