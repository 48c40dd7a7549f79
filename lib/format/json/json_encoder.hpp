#pragma once

#include "format/encoder.hpp"

namespace weir::format {

/// A line for each record. Keyed lines have no line end, and the key of their exporter or a hash.
std::unique_ptr<Encoder> make_json_encoder(const Encoder::Setup& setup);

}  // namespace weir::format
