#pragma once

#include <span>
#include <string>
#include <vector>

#include "format/columns/dialect.hpp"
#include "record/field_name.hpp"

namespace weir::app::query {

/// Aligns lines of cells for people. A column only ever grows, so a long table needs little memory.
class Table {
public:
    /// What `align` takes: cells between tabs, which are safe for a terminal.
    static const format::Dialect dialect;

    explicit Table(std::span<const record::FieldName> columns);

    /// Takes whole lines. The result lasts until the next call.
    std::string_view align(std::string_view lines);

private:
    struct Column {
        std::size_t width = 0;
        bool is_number = false;
    };

    std::vector<Column> columns_;
    std::string aligned_;
};

}  // namespace weir::app::query
