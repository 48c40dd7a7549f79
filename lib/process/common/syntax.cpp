#include "process/common/syntax.hpp"

#include <fmt/format.h>

#include <vector>

#include "core/text.hpp"

namespace weir::process {

Assignment Assignment::parse(std::string_view text) {
    const std::size_t as = text.rfind(" as ");
    const bool has_as = as != std::string_view::npos;
    return {.from = trim(text.substr(0, as)),
            .to = trim(has_as ? text.substr(as + 4) : text),
            .has_as = has_as};
}

Call Call::parse(std::string_view text) {
    text = trim(text);
    const std::size_t open = text.find('(');
    if (open == std::string_view::npos || open == 0 || !text.ends_with(')')) {
        return {.argument = text};
    }
    return {.function = trim(text.substr(0, open)),
            .argument = trim(text.substr(open + 1, text.size() - open - 2))};
}

net::PrefixMap parse_prefixes(const Setting& setting) {
    std::vector<net::PrefixMap::Entry> entries;
    for (const Setting& item : setting.items()) {
        entries.push_back({.prefix = item.parse(net::Prefix::parse)});
    }
    if (entries.empty()) {
        setting.fail(fmt::format("'{}' is empty", setting.name));
    }
    return net::PrefixMap(entries);
}

}  // namespace weir::process
