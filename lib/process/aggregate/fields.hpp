// How keys and values are written. These throw `BadValue`.
#pragma once

#include <string_view>

#include "process/aggregate/spec.hpp"

namespace weir::process::aggregate {

using NameParser = record::FieldName (*)(std::string_view, const ipfix::Registry&);

/// "FIELD", "FIELD/24", "src/24/48" with a length for each IP version, "bin(FIELD, ...)" or
/// "group".
Key parse_key(std::string_view text, const ipfix::Registry& registry,
              NameParser parse_name = record::FieldName::parse);

/// "FIELD" or "function(FIELD)", and then perhaps "as ELEMENT".
Value parse_value(std::string_view text, const ipfix::Registry& registry);

}  // namespace weir::process::aggregate
