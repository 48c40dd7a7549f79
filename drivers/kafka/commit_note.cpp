#include "drivers/kafka/commit_note.hpp"

#include <fmt/format.h>

#include <limits>
#include <vector>

#include "core/text.hpp"

namespace weir::drivers::kafka {

CommitNote CommitNote::parse(std::string_view text) {
    const std::vector<std::string_view> parts = split(text, ';');
    CommitNote note{.totals = std::string(text.substr(0, text.find(';')))};
    for (const std::string_view part : parts) {
        const std::vector<std::string_view> words = split(part, ' ');
        const std::optional<u64> number =
            words.size() == 2 ? parse_unsigned(words[1]) : std::nullopt;
        if (number && words[0] == "weir-holder") {
            note.holder = *number;
        } else if (number && words[0] == "weir-releaser") {
            note.releaser = *number;
        } else if (number && words[0] == "weir-context" &&
                   *number <= u64{std::numeric_limits<i64>::max()}) {
            note.context = static_cast<i64>(*number);
        }
    }
    return note;
}

std::string CommitNote::text() const {
    return totals + (context ? fmt::format(";weir-context {}", *context) : "") +
           (holder != 0 ? fmt::format(";weir-holder {}", holder) : "") +
           (releaser != 0 ? fmt::format(";weir-releaser {}", releaser) : "");
}

}  // namespace weir::drivers::kafka
