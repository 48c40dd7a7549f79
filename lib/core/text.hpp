// Reading what people type.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/time.hpp"
#include "core/types.hpp"

namespace weir {

std::string_view trim(std::string_view text);
std::vector<std::string_view> split(std::string_view text, char separator);
bool equal_ignoring_case(std::string_view a, std::string_view b);

/// Decimal, or hexadecimal after "0x". Nothing if it is no number or exceeds 64 bits.
std::optional<u64> parse_unsigned(std::string_view text);

/// "500ms", "5m", "1.5h"; a bare number is seconds. Throws `BadValue`.
Millis parse_duration(std::string_view text);
std::string format_duration(Millis duration);

/// "2GiB", "64kB"; a bare number is octets. Throws `BadValue`.
u64 parse_size(std::string_view text);

/// "; did you mean 'x'?" if one of `known` is close to `word`, and otherwise nothing.
std::string suggestion(std::string_view word, std::span<const std::string_view> known);

/// The length of the well-formed UTF-8 character that starts `text`, or 0.
std::size_t utf8_length(std::string_view text);

/// Escapes control characters and ill-formed UTF-8, so that text is safe for a terminal or log.
std::string printable(std::string_view text);

/// `printable`, in quotes, and cut short if it is long.
std::string quote(std::string_view text);

/// The system's message for an errno value.
std::string error_text(int error);

/// Whether it has one or more letters, digits, '_', '-' and '.', and nothing else.
bool is_plain_name(std::string_view text);

}  // namespace weir
