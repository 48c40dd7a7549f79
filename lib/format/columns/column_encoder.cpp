#include "format/columns/column_encoder.hpp"

#include <fmt/format.h>

#include "format/batch_reader.hpp"
#include "format/columns/line_writer.hpp"
#include "format/csv/csv_dialect.hpp"
#include "format/json/text_value.hpp"
#include "record/section_view.hpp"

namespace weir::format {
namespace {

class ColumnEncoder final : public Encoder {
public:
    explicit ColumnEncoder(const Setup& setup)
        : is_keyed_(setup.is_keyed),
          by_(setup.by),
          columns_(setup.columns.empty() ? default_columns(setup.registry)
                                         : std::vector(setup.columns.begin(), setup.columns.end())),
          dialect_(setup.settings.format == exporting::Format::csv ? csv_dialect : json_dialect),
          reader_(setup.registry),
          sections_(reader_.layouts()),
          writer_(columns_, framed(dialect_, is_keyed_), setup.registry) {}

    void encode(const exporting::Message& message, Encoded& out) override {
        out.withheld_options += message.tally.options_records;
        reader_.open(message);
        reader_.for_each_batch([&](const record::Batch& batch) {
            if (!batch.layout->is_options()) {
                write(batch, out);
            }
        });
    }

    void forget(const Piece& /*lost*/) override { restart(); }
    void restart() override { owes_header_ = true; }
    void end_file(Encoded& out) override { write_header(out); }

private:
    /// A keyed piece is a message of its own, and needs no line end.
    static const Dialect& framed(Dialect& dialect, bool is_keyed) {
        dialect.closing.remove_suffix(is_keyed ? 1 : 0);
        return dialect;
    }

    /// It counts as a template, since the lines cannot be read without it.
    void write_header(Encoded& out) {
        if (const std::string& header = writer_.header();
            std::exchange(owes_header_, false) && !header.empty()) {
            append_bytes(out.octets, as_bytes(header));
            out.pieces.push_back({.size = static_cast<u32>(header.size()), .templates = 1});
        }
    }

    void write(const record::Batch& batch, Encoded& out) {
        write_header(out);
        const u64* const hashes = by_.empty() ? nullptr : reader_.hash(by_, batch);
        sections_.for_each_view(batch, [&](const record::Batch& view, record::Selection indexes) {
            const std::span<const u32> sizes = writer_.write(view, out.octets);
            const std::span<Piece> pieces = add_pieces(view, sizes, out);
            if (is_keyed_) {
                add_keys(hashes, indexes, pieces, out.keys);
            }
        });
    }

    static std::span<Piece> add_pieces(const record::Batch& batch, std::span<const u32> sizes,
                                       Encoded& out) {
        const auto read = [&](ipfix::ElementId element, record::PerRecord<u64>& counts) {
            if (const auto column = record::NumberColumn::bind(batch.layout->find(element))) {
                column->read(batch, batch.all(), counts.data());
            } else {
                std::fill_n(counts.begin(), batch.count, 0);
            }
        };
        record::PerRecord<u64> packets;
        record::PerRecord<u64> octets;
        read(ie::packetDeltaCount, packets);
        read(ie::octetDeltaCount, octets);
        const u32 domain = batch.runs.front().envelope.source->incoming_domain;
        for (std::size_t i = 0; i < sizes.size(); ++i) {
            out.pieces.push_back(
                {.size = sizes[i],
                 .domain = domain,
                 .records = 1,
                 .traffic = {.flows = 1, .packets = packets[i], .octets = octets[i]}});
        }
        return std::span(out.pieces).last(sizes.size());
    }

    void add_keys(const u64* hashes, record::Selection indexes, std::span<Piece> pieces,
                  std::string& keys) const {
        const std::string exporter = reader_.exporter_key();
        for (std::size_t i = 0; i < pieces.size(); ++i) {
            const std::size_t start = keys.size();
            keys += hashes == nullptr ? exporter : fmt::format("{:016x}", hashes[indexes[i]]);
            pieces[i].key_size = static_cast<u8>(keys.size() - start);
        }
    }

    bool is_keyed_;
    std::span<const record::FieldName> by_;
    std::vector<record::FieldName> columns_;
    Dialect dialect_;
    BatchReader reader_;
    record::SectionView sections_;
    LineWriter writer_;
    bool owes_header_ = true;
};

}  // namespace

std::unique_ptr<Encoder> make_column_encoder(const Encoder::Setup& setup) {
    return std::make_unique<ColumnEncoder>(setup);
}

}  // namespace weir::format
