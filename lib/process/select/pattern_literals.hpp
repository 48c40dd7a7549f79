#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace weir::process::filter {

/// Texts that are all in every match, letter case aside. There is at least one, which may be empty.
using Literals = std::vector<std::string>;

/// Those of each alternative of a regular expression. When in doubt it finds too few, or for syntax
/// that might change their meaning none.
std::vector<Literals> literals_of(std::string_view pattern);

}  // namespace weir::process::filter
