#pragma once

#include <vector>

#include "format/columns/dialect.hpp"
#include "record/field_name.hpp"

namespace weir::format {

/// Quotes as RFC 4180 asks, and puts an apostrophe before what a spreadsheet would take for a
/// formula. Ill-formed UTF-8 becomes U+FFFD, as do control characters but tabs and line breaks.
void append_csv_text(std::string& out, std::string_view text);

/// Readers pass over an empty line, so a lone empty cell has quotes.
inline constexpr Dialect csv_dialect{
    .separator = ",", .closing = "\n", .lone_absent = R"("")", .append_text = append_csv_text};

/// When a flow was, who saw it, between whom, and how much.
std::vector<record::FieldName> default_columns(const ipfix::Registry& registry);

}  // namespace weir::format
