#pragma once

#include <filesystem>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace weir {

struct CsvColumn {
    std::vector<std::string_view> names;  // any of these, in any letter case
    bool required = true;
    bool is_any_text = false;  // and so may start like a comment
};

using VisitRow = std::function<void(std::span<const std::string> cells, unsigned line)>;

/// Visits each row below the header with its cells in the order of `columns`; those of an absent
/// column are empty. Commas, semicolons or tabs may part the cells, and a title may stand above
/// the header. A `BadValue` from `visit` becomes a `ConfigError` with the file and line.
void for_each_row(const std::filesystem::path& path, std::span<const CsvColumn> columns,
                  const VisitRow& visit, bool refuses_long_rows = false);

/// Whether it starts with what a spreadsheet shows for a formula that has failed, such as "#N/A".
bool is_spreadsheet_error(std::string_view text);

}  // namespace weir
