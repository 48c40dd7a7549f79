#include "process/common/bins.hpp"

#include <fmt/format.h>

#include <optional>

#include "core/text.hpp"

namespace weir::process {

Bins::Bins(std::span<const std::string_view> numbers, u64 largest) {
    for (const std::string_view text : numbers) {
        const std::optional<u64> number = parse_unsigned(trim(text));
        if (!number || *number > largest) {
            throw BadValue(fmt::format("bins need whole numbers up to {}, not {}", largest,
                                       quote(trim(text))));
        }
        if (edges_.size() > 1 && *number <= edges_.back()) {
            throw BadValue("the edges of bins must rise");
        }
        edges_.push_back(*number);
    }
    width_ = numbers.size() == 1 ? edges_.back() : 0;
    if (edges_.back() == 0) {
        throw BadValue("bins need a width above 0, or two or more edges");
    }
}

Bins Bins::parse(const Setting& setting, u64 largest) {
    std::vector<std::string_view> numbers;
    if (setting.kind == Setting::Kind::list && setting.children.size() == 1) {
        numbers.emplace_back(
            setting.children.front().value == "0" ? "" : "0");  // a lone edge is no width
    }
    std::ranges::transform(setting.items(), std::back_inserter(numbers), &Setting::value);
    return blame(setting.where, [&] { return Bins(numbers, largest); });
}

}  // namespace weir::process
