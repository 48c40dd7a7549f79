// What the text formats share: each line is a piece.
#pragma once

#include "format/batch_reader.hpp"
#include "format/encoder.hpp"

namespace weir::format {

/// For the lines of these sizes, which have just been written of a batch of one domain.
std::span<Piece> add_line_pieces(const record::Batch& batch, std::span<const u32> sizes,
                                 Encoded& out);

/// Each piece gets the hash at its index as its key, or without `hashes` the open message's
/// exporter.
void add_line_keys(const BatchReader& reader, const u64* hashes, record::Selection indexes,
                   std::span<Piece> pieces, std::string& keys);

}  // namespace weir::format
