#include "core/csv_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "core/error.hpp"
#include "core/text.hpp"
#include "core/text_file.hpp"

namespace weir {
namespace {

using Cells = std::vector<std::string>;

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
        }
        if (complete) {
            return header;
        }
    }
    return std::nullopt;
}

}  // namespace

void for_each_row(const std::filesystem::path& path, std::span<const CsvColumn> columns,
                  const std::function<void(std::span<const std::string>)>& visit,
                  bool refuses_long_rows) {
    const std::string text = read_text_file(path);
    std::optional<Header> header;
    unsigned line = 1;
    for (std::string_view rest = text; !rest.empty();) {
        const Location where{.file = path.string(), .line = line};
        if (!header || rest.starts_with('#')) {
            const std::string_view first = rest.substr(0, rest.find('\n'));
            header = header ? header : as_header(first, columns);
            rest.remove_prefix(std::min(first.size() + 1, rest.size()));
            ++line;
            continue;
        }
        blame(where, [&] {
            Cells cells = take_row(rest, header->separator, line);
            if (std::ranges::all_of(cells, &std::string::empty)) {
                return;
            }
            if (refuses_long_rows &&
                !std::all_of(cells.begin() + std::min(header->width, cells.size()), cells.end(),
                             std::mem_fn(&std::string::empty))) {
                throw BadValue(fmt::format(
                    "this row has more cells than the header; a value with '{}' needs quotes",
                    header->separator));
            }
            cells.resize(header->width);
            cells.emplace_back();  // for absent columns
            Cells wanted;
            std::ranges::transform(header->positions, std::back_inserter(wanted),
                                   [&](std::size_t position) { return cells[position]; });
            visit(wanted);
        });
    }
    if (!header) {
        std::string names;
        for (const CsvColumn& column : columns) {
            names += column.required ? fmt::format(" '{}'", column.names.front()) : "";
        }
        throw ConfigError({.file = path.string()}, "no line is a header with the columns" + names);
    }
}

}  // namespace weir
