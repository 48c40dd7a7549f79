#pragma once

#include "format/encoder.hpp"

namespace weir::format {

/// CSV, or JSON with `columns`: a line for each flow record. Keyed lines are as for plain JSON.
std::unique_ptr<Encoder> make_column_encoder(const Encoder::Setup& setup);

}  // namespace weir::format
