// The two forms of what `weir ctl` prints.
#pragma once

#include <nlohmann/json.hpp>

#include <string>
#include <vector>

#include "core/text.hpp"

namespace weir::app::control {

using Json = nlohmann::json;

inline std::string json_text(const Json& value) {
    return value.dump(2, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) + '\n';
}

class Listing {
public:
    using Row = std::vector<std::string>;

    /// `alignments` has a '<' or a '>' for each column.
    Listing(std::string_view alignments, Row header)
        : alignments_(alignments), widths_(header.size()) {
        add(std::move(header));
    }

    void add(Row row) {
        for (std::size_t column = 0; column < row.size(); ++column) {
            row[column] = printable(row[column]);
            widths_[column] = std::max(widths_[column], row[column].size());
        }
        rows_.push_back(std::move(row));
    }

    std::string text() const {
        std::string text;
        for (const Row& row : rows_) {
            for (std::size_t column = 0; column < row.size(); ++column) {
                const std::string gap(widths_[column] - row[column].size(), ' ');
                text += alignments_[column] == '>' ? gap + row[column] : row[column] + gap;
                text += "  ";
            }
            text.replace(text.find_last_not_of(' ') + 1, std::string::npos, "\n");
        }
        return text;
    }

private:
    std::string_view alignments_;
    std::vector<std::size_t> widths_;
    std::vector<Row> rows_;
};

}  // namespace weir::app::control
