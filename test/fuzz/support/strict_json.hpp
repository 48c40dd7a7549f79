#pragma once

#include <string_view>

namespace weir::fuzz {

/// Whether this is one value of RFC 8259 in UTF-8, without any white space, and a newline.
bool is_json_line(std::string_view line);

}  // namespace weir::fuzz
