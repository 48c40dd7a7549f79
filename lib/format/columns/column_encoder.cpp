#include "format/columns/column_encoder.hpp"

#include "format/batch_reader.hpp"
#include "format/columns/line_writer.hpp"
#include "format/csv/csv_dialect.hpp"
#include "format/json/text_value.hpp"
#include "format/line_pieces.hpp"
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
            const std::span<Piece> pieces = add_line_pieces(view, sizes, out);
            if (is_keyed_) {
                add_line_keys(reader_, hashes, indexes, pieces, out.keys);
            }
        });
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
