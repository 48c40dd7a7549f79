#include "format/csv/csv_dialect.hpp"

#include <algorithm>
#include <array>

#include "core/text.hpp"

namespace weir::format {
namespace {

/// Some spreadsheets trim a cell before they look at it, and some take the full-width signs too.
bool starts_formula(std::string_view text) {
    constexpr auto signs = std::to_array<std::string_view>(
        {"=", "+", "-", "@", "\t", "\r", "\n", "\uFF1D", "\uFF0B", "\uFF0D", "\uFF20"});
    text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
    return std::ranges::any_of(signs, [&](auto sign) { return text.starts_with(sign); });
}

/// Spreadsheets may part cells at semicolons and tabs as well.
constexpr bool needs_quotes(char octet) {
    return octet == ',' || octet == '"' || octet == '\n' || octet == '\r' || octet == ';' ||
           octet == '\t';
}

constexpr bool is_printable_ascii(char octet) {
    return octet >= ' ' && octet <= '~';
}

}  // namespace

void append_csv_text(std::string& out, std::string_view text) {
    const bool is_quoted = std::ranges::any_of(text, needs_quotes);
    out.append(is_quoted ? 1 : 0, '"').append(starts_formula(text) ? 1 : 0, '\'');
    if (!is_quoted && std::ranges::all_of(text, is_printable_ascii)) [[likely]] {
        out += text;
        return;
    }
    while (!text.empty()) {
        const std::size_t length = utf8_length(text);
        const bool is_sound = length > 1 || is_printable_ascii(text[0]) || needs_quotes(text[0]);
        out.append(text[0] == '"' ? 1 : 0, '"')
            .append(is_sound ? text.substr(0, length) : "\uFFFD");
        text.remove_prefix(std::max<std::size_t>(length, 1));
    }
    out.append(is_quoted ? 1 : 0, '"');
}

std::vector<record::FieldName> default_columns(const ipfix::Registry& registry) {
    std::vector<record::FieldName> columns;
    for (const char* name : {"flowStartMilliseconds", "flowEndMilliseconds", "exporter", "proto",
                             "src", "sport", "dst", "dport", "packets", "bytes"}) {
        columns.push_back(record::FieldName::parse(name, registry));
    }
    return columns;
}

}  // namespace weir::format
