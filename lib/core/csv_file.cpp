#include "core/csv_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "core/error.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "core/text_file.hpp"

namespace weir {
namespace {

using Cells = std::vector<std::string>;

/// A stray quote ends at one that was meant to begin a later cell, and takes the rows between.
void check_end_of_cell(const Cells& cells, std::string_view rest, char separator) {
    const std::array ends{separator, '\n'};
    if (cells.back().find('\n') != std::string::npos &&
        !trim(rest.substr(0, rest.find_first_of({ends.data(), ends.size()}))).empty()) {
        throw BadValue(
            fmt::format("the quote in column {} is not closed where its cell ends", cells.size()));
    }
}

/// Takes one row off `rest`. A quoted cell may hold separators, doubled quotes and newlines.
Cells take_row(std::string_view& rest, char separator, unsigned& line) {
    Cells cells(1);
    bool quoted = false;
    while (!rest.empty()) {
        const char letter = rest.front();
        rest.remove_prefix(1);
        line += letter == '\n' ? 1 : 0;
        if (letter == '"' && quoted && rest.starts_with('"')) {
            cells.back() += letter;
            rest.remove_prefix(1);
        } else if (letter == '"' && (quoted || trim(cells.back()).empty())) {
            quoted = !quoted;
            if (!quoted) {
                check_end_of_cell(cells, rest, separator);
            }
        } else if (letter == '\n' && !quoted) {
            break;
        } else if (letter == separator && !quoted) {
            cells.emplace_back();
        } else {
            cells.back() += letter;
        }
    }
    if (quoted) {
        throw BadValue("a quoted cell never ends");
    }
    std::ranges::transform(cells, cells.begin(),
                           [](auto& cell) { return std::string(trim(cell)); });
    return cells;
}

struct Header {
    char separator;
    std::vector<std::size_t> positions;  // of each wanted column
    std::size_t width;
    std::string repeated;  // the name of a wanted column that it has twice
};

std::optional<Header> as_header(std::string_view text, std::span<const CsvColumn> columns) {
    if (std::ranges::count(text, '"') % 2 != 0) {
        return std::nullopt;
    }
    for (const char separator : {',', ';', '\t'}) {
        std::string_view rest = text;
        unsigned line = 0;
        const Cells cells = take_row(rest, separator, line);
        Header header{.separator = separator, .positions = {}, .width = cells.size()};
        bool complete = true;
        for (const CsvColumn& column : columns) {
            const auto found = std::ranges::find_first_of(cells, column.names, equal_ignoring_case);
            complete &= found != cells.end() || !column.required;
            header.positions.push_back(static_cast<std::size_t>(found - cells.begin()));
            if (found != cells.end() &&
                std::find_first_of(found + 1, cells.end(), column.names.begin(), column.names.end(),
                                   equal_ignoring_case) != cells.end()) {
                header.repeated = *found;
            }
        }
        if (complete) {
            return header;
        }
    }
    return std::nullopt;
}

bool is_comment(std::string_view line) {
    return line.starts_with('#') && !is_spreadsheet_error(line);
}

/// Keys hardly start with '#', but a name or a note in the first column may.
bool may_be_a_row(std::string_view comment, const Header& header, const CsvColumn& key) {
    return (header.positions.front() != 0 || key.is_any_text) &&
           static_cast<std::size_t>(std::ranges::count(comment, header.separator)) + 1 >=
               header.width;
}

/// A title seldom has several cells and the width of the header, but a file that was sorted whole
/// has rows there.
void doubt_lines_above(const Header& header, std::string_view above,
                       const std::filesystem::path& path) {
    unsigned line = 0;
    for (std::string_view text : split(above, '\n')) {
        ++line;
        if (is_comment(text) || std::ranges::count(text, '"') % 2 != 0) {
            continue;
        }
        unsigned unused = 0;
        const Cells cells = take_row(text, header.separator, unused);
        if (cells.size() == header.width &&
            std::ranges::count(cells, std::string()) + 1 < std::ssize(cells)) {
            log::warning(printable(Location{.file = path.string(), .line = line}.text()) +
                         ": lines above the header are skipped; if this is a row, move the header "
                         "to the top");
            return;
        }
    }
}

Cells wanted_cells(Cells cells, const Header& header, bool refuses_long_rows) {
    if (refuses_long_rows && !std::all_of(cells.begin() + std::min(header.width, cells.size()),
                                          cells.end(), std::mem_fn(&std::string::empty))) {
        throw BadValue(
            fmt::format("this row has more cells than the header; a value with {} needs quotes",
                        quote({&header.separator, 1})));
    }
    cells.resize(header.width);
    cells.emplace_back();  // for absent columns
    Cells wanted;
    std::ranges::transform(header.positions, std::back_inserter(wanted),
                           [&](std::size_t position) { return cells[position]; });
    return wanted;
}

}  // namespace

bool is_spreadsheet_error(std::string_view text) {
    constexpr std::array errors{"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"};
    return std::ranges::any_of(errors, [&](const char* error) { return text.starts_with(error); });
}

void for_each_row(const std::filesystem::path& path, std::span<const CsvColumn> columns,
                  const VisitRow& visit, bool refuses_long_rows) {
    const std::string text = read_text_file(path);
    std::optional<Header> header;
    unsigned line = 1;
    bool has_doubted = false;
    for (std::string_view rest = text; !rest.empty();) {
        const Location where{.file = path.string(), .line = line};
        if (header && !is_comment(rest)) {
            blame(where, [&] {
                Cells cells = take_row(rest, header->separator, line);
                if (!std::ranges::all_of(cells, &std::string::empty)) {
                    visit(wanted_cells(std::move(cells), *header, refuses_long_rows), where.line);
                }
            });
            continue;
        }
        const std::string_view above(text.data(), text.size() - rest.size());
        const std::string_view first = rest.substr(0, rest.find('\n'));
        rest.remove_prefix(std::min(first.size() + 1, rest.size()));
        ++line;
        if (!header) {
            header = as_header(first, columns);
            if (header) {
                doubt_lines_above(*header, above, path);
            }
            if (header && !header->repeated.empty()) {
                log::warning(fmt::format("{}: there are two columns for {}; only the first is read",
                                         printable(where.text()), quote(header->repeated)));
            }
        } else if (may_be_a_row(first, *header, columns.front()) &&
                   !std::exchange(has_doubted, true)) {
            log::warning(printable(where.text()) +
                         ": lines that start with '#' are skipped; if this is a row, put its "
                         "first cell in quotes");
        }
    }
    if (!header) {
        std::string names;
        for (const CsvColumn& column : columns) {
            names += column.required ? ' ' + quote(column.names.front()) : "";
        }
        throw ConfigError({.file = path.string()}, "no line is a header with the columns" + names);
    }
}

}  // namespace weir
