#pragma once

#include <string>
#include <vector>

#include "format/json/json_writer.hpp"

namespace weir::app {

/// Prints records as aligned tables, a new one whenever the fields change.
class TablePrinter {
public:
    explicit TablePrinter(const ipfix::Registry& registry) : registry_(registry), json_(registry) {}

    void write_row(std::string& out, const record::Envelope& envelope, const ipfix::Layout& layout,
                   const u8* record);
    void finish(std::string& out);

private:
    using Row = std::vector<std::string>;

    const ipfix::Registry& registry_;
    format::JsonWriter json_;  // for lists
    u64 layout_serial_ = 0;
    std::vector<Row> rows_;  // the header first
};

}  // namespace weir::app
