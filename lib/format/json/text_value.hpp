// Field values as text, for people and for JSON.
#pragma once

#include <string>
#include <string_view>

#include "format/columns/dialect.hpp"
#include "ipfix/element.hpp"

namespace weir::format {

struct TextValue {
    std::string text;
    bool is_literal = false;  // a number or a boolean, which JSON leaves without quotes
};

/// Times come as RFC 3339 in UTC. What has no better form, or the wrong length, comes in hex.
TextValue to_text(ipfix::Type type, Bytes value);

/// Quotes any octets as a valid JSON string; ill-formed UTF-8 becomes U+FFFD.
void append_json_string(std::string& out, std::string_view text);

inline constexpr Dialect json_dialect{.opening = "{",
                                      .separator = ",",
                                      .closing = "}\n",
                                      .absent = "null",
                                      .lone_absent = "null",
                                      .is_json = true,
                                      .append_text = append_json_string};

}  // namespace weir::format
