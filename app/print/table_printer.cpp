#include "app/print/table_printer.hpp"

#include <fmt/format.h>

#include "core/text.hpp"
#include "format/json/text_value.hpp"
#include "ipfix/lists.hpp"

namespace weir::app {

void TablePrinter::write_row(std::string& out, const record::Envelope& envelope,
                             const ipfix::Layout& layout, const u8* record) {
    constexpr std::size_t longest_table = 1000;
    const record::Source& source = *envelope.source;
    if (layout.handle().serial != layout_serial_ || rows_.size() > longest_table) {
        finish(out);
        layout_serial_ = layout.handle().serial;
        Row& header = rows_.emplace_back(Row{"@exporter", "@domain"});
        for (const ipfix::Field& field : layout.fields()) {
            const ipfix::Element* element = source.find_element(field.element, registry_);
            header.push_back(element == nullptr ? registry_.name_of(field.element) : element->name);
        }
    }
    const auto& exporter = source.origin.exporter;
    Row& row = rows_.emplace_back(
        Row{exporter ? exporter->address.text() : "-", fmt::to_string(source.incoming_domain)});
    ipfix::for_each_field(layout, record, [&](const ipfix::Field& field, Bytes value) {
        const ipfix::Type type = source.type_of(field);
        std::string cell;
        if (ipfix::is_list(type)) {
            json_.write_value(cell, source, type, value);
        } else {
            cell = format::to_text(type, value).text;
        }
        row.push_back(cell.empty() ? "-" : printable(cell));
    });
}

void TablePrinter::finish(std::string& out) {
    if (rows_.empty()) {
        return;
    }
    std::vector<std::size_t> widths(rows_.front().size());
    for (const Row& row : rows_) {
        for (std::size_t column = 0; column + 1 < row.size(); ++column) {
            widths[column] = std::max(widths[column], row[column].size() + 2);
        }
    }
    for (const Row& row : rows_) {
        for (std::size_t column = 0; column < row.size(); ++column) {
            out += fmt::format("{:<{}}", row[column], widths[column]);
        }
        out += '\n';
    }
    out += '\n';
    rows_.clear();
}

}  // namespace weir::app
