#pragma once

#include <optional>
#include <string>

#include "test/fuzz/support/target.hpp"

namespace weir::fuzz {

/// A '1' or '0' for each of some records with fields of every type, or nothing if the filter is
/// refused. Every `file(...)` holds `list`. A record must get the same alone as in its batch.
std::optional<std::string> verdicts_of(std::string_view filter, Bytes list);

/// Values of every type, as filters and tables write them.
std::vector<std::string> value_words();

}  // namespace weir::fuzz
