#include "format/line_pieces.hpp"

#include <fmt/format.h>

#include "record/column.hpp"

namespace weir::format {

std::span<Piece> add_line_pieces(const record::Batch& batch, std::span<const u32> sizes,
                                 Encoded& out) {
    const u32 flows = batch.layout->is_options() ? 0 : 1;
    const auto read = [&](ipfix::ElementId element, record::PerRecord<u64>& counts) {
        if (const auto column = record::NumberColumn::bind(batch.layout->find(element));
            column && flows != 0) {
            column->read(batch, batch.all(), counts.data());
        } else {
            std::fill_n(counts.begin(), batch.count, 0);
        }
    };
    record::PerRecord<u64> packets;
    record::PerRecord<u64> octets;
    read(ie::packetDeltaCount, packets);
    read(ie::octetDeltaCount, octets);
    out.pieces.resize(out.pieces.size() + sizes.size(),
                      {.domain = batch.runs.front().envelope.source->incoming_domain,
                       .records = flows,
                       .options_records = 1 - flows,
                       .traffic = {.flows = flows}});
    const std::span pieces = std::span(out.pieces).last(sizes.size());
    for (std::size_t i = 0; i < sizes.size(); ++i) {
        pieces[i].size = sizes[i];
        pieces[i].traffic.packets = packets[i];
        pieces[i].traffic.octets = octets[i];
    }
    return pieces;
}

void add_line_keys(const BatchReader& reader, const u64* hashes, record::Selection indexes,
                   std::span<Piece> pieces, std::string& keys) {
    const std::string exporter = reader.exporter_key();
    for (std::size_t i = 0; i < pieces.size(); ++i) {
        const std::size_t start = keys.size();
        if (hashes == nullptr) {
            keys += exporter;
        } else {
            fmt::format_to(std::back_inserter(keys), "{:016x}", hashes[indexes[i]]);
        }
        pieces[i].key_size = static_cast<u8>(keys.size() - start);
    }
}

}  // namespace weir::format
