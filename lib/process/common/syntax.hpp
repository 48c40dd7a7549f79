// Forms of settings that several steps share. These throw `BadValue` or `ConfigError`.
#pragma once

#include <string_view>

#include "core/setting.hpp"
#include "net/prefix_map.hpp"

namespace weir::process {

/// "A as B". Without "as", both are the whole text.
struct Assignment {
    std::string_view from;
    std::string_view to;
    bool has_as = false;

    static Assignment parse(std::string_view text);
};

/// "function(argument)". Without brackets, it is all argument.
struct Call {
    std::string_view function;
    std::string_view argument;

    static Call parse(std::string_view text);
};

/// A list of prefixes, as a set.
net::PrefixMap parse_prefixes(const Setting& setting);

}  // namespace weir::process
