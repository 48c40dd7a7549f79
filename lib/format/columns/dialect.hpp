#pragma once

#include <string>
#include <string_view>

namespace weir::format {

/// How a text format frames the cells of a line.
struct Dialect {
    std::string_view opening;
    std::string_view separator;
    std::string_view closing;
    std::string_view absent;       // for a field that the record lacks
    std::string_view lone_absent;  // the same, if it is the only cell

    /// Each cell has its column's name in place of a header line, addresses and times have quotes,
    /// and lists are arrays.
    bool is_json = false;

    /// Takes any octets.
    void (*append_text)(std::string& out, std::string_view text) = nullptr;
};

}  // namespace weir::format
