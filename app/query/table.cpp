#include "app/query/table.hpp"

#include <algorithm>

#include "core/text.hpp"
#include "record/value.hpp"

namespace weir::app::query {
namespace {

/// Calls `visit(column, cell, width)`, where the width is in characters.
template <class Visit>
void for_each_cell(std::string_view lines, const Visit& visit) {
    std::size_t column = 0;
    std::size_t width = 0;
    for (std::size_t start = 0, at = 0; at < lines.size(); ++at) {
        const auto octet = static_cast<u8>(lines[at]);
        if (octet != '\t' && octet != '\n') {
            width += (octet & 0xC0) == 0x80 ? 0 : 1;
            continue;
        }
        visit(column, lines.substr(start, at - start), width);
        column = octet == '\t' ? column + 1 : 0;
        start = at + 1;
        width = 0;
    }
}

}  // namespace

constexpr format::Dialect Table::dialect{
    .separator = "\t",
    .closing = "\n",
    .absent = "-",
    .lone_absent = "-",
    .append_text = [](std::string& out, std::string_view text) { out += printable(text); }};

Table::Table(std::span<const record::FieldName> columns) {
    for (const record::FieldName& name : columns) {
        columns_.push_back({.is_number = record::is_number(name.type)});
    }
}

std::string_view Table::align(std::string_view lines) {
    constexpr std::size_t gap = 2;
    constexpr std::size_t widest = 64;  // one long text must not tear all other lines apart
    for_each_cell(lines, [&](std::size_t index, std::string_view /*cell*/, std::size_t width) {
        columns_[index].width = std::max(columns_[index].width, std::min(width, widest));
    });
    aligned_.clear();
    for_each_cell(lines, [&](std::size_t index, std::string_view cell, std::size_t width) {
        const Column& column = columns_[index];
        const std::size_t spare = column.width - std::min(width, column.width);
        aligned_.append(column.is_number ? spare : 0, ' ').append(cell);
        if (index + 1 == columns_.size()) {
            aligned_ += '\n';
        } else {
            aligned_.append(gap + (column.is_number ? 0 : spare), ' ');
        }
    });
    return aligned_;
}

}  // namespace weir::app::query
