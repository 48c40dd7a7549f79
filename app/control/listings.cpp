#include "app/control/listings.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "app/report.hpp"
#include "core/text.hpp"

namespace weir::app::control {
namespace {

using Json = nlohmann::json;

std::string json_text(const Json& value) {
    return value.dump(2, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) + '\n';
}

class Listing {
public:
    using Row = std::vector<std::string>;

    /// `alignments` has a '<' or a '>' for each column.
    Listing(std::string_view alignments, Row heading)
        : alignments_(alignments), widths_(heading.size()) {
        add(std::move(heading));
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

std::string dotted_name(const CounterTotal& counter) {
    return fmt::format("{}.{}", fmt::join(counter.path, "."), counter.info.name);
}

}  // namespace

std::string list_counters(std::span<const CounterTotal> totals, bool as_json) {
    if (!as_json) {
        Listing table("<><", {"COUNTER", "VALUE", "MEANING"});
        for (const CounterTotal& counter : totals) {
            if (counter.value != 0) {
                table.add(
                    {dotted_name(counter), grouped(counter.value), std::string(counter.info.help)});
            }
        }
        return table.text() + '\n' + summarize(totals);
    }
    Json tree{{"losses", Json::object()}};
    for (const CounterTotal& counter : totals) {
        Json* group = &tree;
        for (const std::string& part : counter.path) {
            group = &(*group)[part];
        }
        (*group)[std::string(counter.info.name)] = counter.value;
        if (counter.info.loss && counter.value != 0) {
            tree["losses"][dotted_name(counter)] = counter.value;
        }
    }
    return json_text(tree);
}

std::string reload_as_json(bool applied, const std::string& message) {
    return json_text({{"applied", applied}, {"message", message}});
}

}  // namespace weir::app::control
