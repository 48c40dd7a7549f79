// The grammar of filters:
//
//   filter     = all {"or" all}
//   all        = term {"and" term}
//   term       = "not" term | "(" filter ")" | "has" FIELD | masked | left test
//   left       = FIELD | masked | "(" masked ")"
//   masked     = FIELD "&" VALUE
//   test       = ("==" | "!=" | "<" | "<=" | ">" | ">=") VALUE
//              | ("in" | "not" "in" | "~" | "!~") (operand | "[" [operand {"," operand}] "]")
//   operand    = VALUE [".." VALUE] | "file" "(" STRING ")"
#pragma once

#include <filesystem>
#include <functional>
#include <string_view>

#include "ipfix/registry.hpp"
#include "process/select/comparison.hpp"
#include "process/select/predicate.hpp"

namespace weir::process::filter {

/// How deep brackets and `not` may nest. It bounds the stack of the parser and of the workers.
inline constexpr unsigned deepest_nesting = 64;

/// Says where `file('path')` is. It may refuse with a `BadValue`.
using PathResolver = std::function<std::filesystem::path(const std::filesystem::path&)>;

/// Sees each test as it was written, and may change or `fail` it.
using ComparisonCheck = std::function<void(Comparison&)>;

/// Throws `SyntaxError`, or `ConfigError` for an entry of a file.
PredicatePtr parse(std::string_view text, const ipfix::Registry& registry,
                   const PathResolver& resolve, const ComparisonCheck& check = {});

}  // namespace weir::process::filter
