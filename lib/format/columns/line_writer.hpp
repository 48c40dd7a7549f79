#pragma once

#include <span>
#include <string>
#include <vector>

#include "format/columns/dialect.hpp"
#include "format/columns/digits.hpp"
#include "format/json/json_writer.hpp"
#include "record/time_column.hpp"

namespace weir::format {

/// Writes chosen fields of each record as a line of text. Every line gets room for its longest
/// form, each column's formatter then runs down the whole batch, and last the lines close up.
class LineWriter : Pinned {
public:
    LineWriter(std::span<const record::FieldName> columns, const Dialect& dialect,
               const ipfix::Registry& registry);

    /// Empty if the dialect has none.
    const std::string& header() const { return header_; }

    /// Appends a line for each record, and returns their sizes, which last until the next call.
    std::span<const u32> write(const record::Batch& batch, std::vector<u8>& out);

private:
    /// What stands between two values, padded so that it can be copied in whole blocks.
    class Literal {
    public:
        Literal() = default;
        explicit Literal(std::string text);
        u8* write(u8* at) const;
        std::size_t size() const { return size_; }

    private:
        std::size_t size_ = 0;
        std::string padded_;
    };

    struct Cell;
    using Formatter = void (LineWriter::*)(const Cell&, const record::Batch&);

    /// A field that the layout has. Those that it lacks are part of the literals.
    struct Cell {
        Formatter format = nullptr;
        std::size_t longest = 0;  // 0 for one that is rendered beforehand
        Literal before;
        std::optional<record::NumberColumn> number;
        std::optional<record::AddressColumn> address;
        std::optional<record::TimeColumn> time;
        const ipfix::Field* field = nullptr;
    };

    struct Binding {
        std::vector<Cell> cells;
        Literal last;
        std::size_t room = 0;  // for a line, without what is rendered
    };

    std::unique_ptr<Binding> bind(const ipfix::Layout& layout) const;
    static Cell bind_cell(const record::FieldName& name, const ipfix::Layout& layout);

    void render(const ipfix::Field& field, const record::Batch& batch);
    void render_value(const record::Source& source, ipfix::Type type, Bytes value);

    template <class Write>
    void for_each_line(const Cell& cell, const record::Batch& batch, const Write& write);
    template <class Write>
    u8* quoted(u8* at, const Write& write) const;

    void format_unsigned(const Cell& cell, const record::Batch& batch);
    void format_ipv4(const Cell& cell, const record::Batch& batch);
    template <bool IsEitherVersion>
    void format_address(const Cell& cell, const record::Batch& batch);
    template <unsigned Places>
    void format_time(const Cell& cell, const record::Batch& batch);
    void format_rendered(const Cell& cell, const record::Batch& batch);

    std::span<const record::FieldName> columns_;
    const Dialect& dialect_;
    std::string_view absent_;
    std::string header_;
    SlotMap<Binding> bindings_;
    digits::TimeWriter times_;
    JsonWriter lists_;

    // For one batch.
    record::PerRecord<u8*> cursors_{};
    record::PerRecord<u32> sizes_{};
    std::string rendered_;
    std::vector<u32> rendered_ends_;
    std::size_t next_rendered_ = 0;
    std::string list_;
};

}  // namespace weir::format
