#include "config/source_text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <utility>

#include "core/text.hpp"
#include "core/text_file.hpp"

namespace weir::config {
namespace {

constexpr unsigned max_include_depth = 10;

bool is_word_letter(char letter) {
    return std::isalnum(static_cast<u8>(letter)) != 0 ||
           std::string_view("-+_.*").find(letter) != std::string_view::npos;
}

/// The length of the comment, string, word or single character that starts `rest`.
std::size_t token_size(std::string_view rest, const Location& where) {
    if (rest.starts_with('#') || rest.starts_with("//")) {
        return std::min(rest.find('\n'), rest.size());
    }
    if (rest.starts_with("/*")) {
        const std::size_t end = rest.find("*/", 2);
        if (end == std::string_view::npos) {
            throw ConfigError(where, "this comment never ends");
        }
        return end + 2;
    }
    if (rest.starts_with('"')) {
        for (std::size_t at = 1; at < rest.size(); at += rest[at] == '\\' ? 2 : 1) {
            if (rest[at] == '"') {
                return at + 1;
            }
        }
        throw ConfigError(where, "a string never ends; a quote is missing here or above");
    }
    if (utf8_length(rest) > 1) {
        return utf8_length(rest);
    }
    const auto* const end = std::find_if_not(rest.begin() + 1, rest.end(), is_word_letter);
    return is_word_letter(rest[0]) || rest[0] == '@' ? static_cast<std::size_t>(end - rest.begin())
                                                     : 1;
}

/// libconfig's escapes. Any other backslash stays, as regular expressions need it to.
std::string unescape(std::string_view literal) {
    constexpr std::string_view escapes = "\\\"fnrt";
    constexpr std::string_view meanings = "\\\"\f\n\r\t";
    std::string value;
    for (std::string_view rest = literal.substr(1, literal.size() - 2); !rest.empty();) {
        const bool escape = rest.size() > 1 && rest[0] == '\\';
        const std::size_t simple = escape ? escapes.find(rest[1]) : std::string_view::npos;
        const std::optional<u64> code = escape && rest.size() > 3 && rest[1] == 'x'
                                            ? parse_unsigned(fmt::format("0{}", rest.substr(1, 3)))
                                            : std::nullopt;
        if (simple != std::string_view::npos) {
            value += meanings[simple];
            rest.remove_prefix(2);
        } else if (code && *code != 0) {
            value += static_cast<char>(*code);
            rest.remove_prefix(4);
        } else {
            value += rest[0];
            rest.remove_prefix(1);
        }
    }
    return value;
}

/// All that libconfig might take for one, which includes a lone ".".
bool is_number(std::string_view token) {
    return token.find_first_of("+-.0123456789") == 0;
}

/// What libconfig is to see of a token that is no value.
std::string_view syntax_in(std::string_view token, const Location& where) {
    if (trim(token).empty() || token[0] == '#' || (token[0] == '/' && token.size() > 1)) {
        return " ";
    }
    if (token[0] == '\'' || static_cast<u8>(token[0]) > 0x7F) {
        throw ConfigError(where, fmt::format("{} stands outside a string; strings take plain "
                                             "double quotes (\")",
                                             quote(token)));
    }
    return token;
}

}  // namespace

SourceText::SourceText(const std::filesystem::path& path) : main_file_(path.string()) {
    try {
        include(path, 0);
    } catch (const BadValue& error) {
        throw ConfigError(error.what());
    }
}

void SourceText::include(const std::filesystem::path& path, unsigned depth) {
    const std::string content = read_text_file(path);
    Location where{.file = path.string(), .line = 1};
    const auto end_line = [&] {
        text_ += '\n';
        lines_.push_back(where);
    };
    bool including = false;
    for (std::string_view rest = content; !rest.empty();) {
        const std::string_view token = rest.substr(0, token_size(rest, where));
        rest.remove_prefix(token.size());
        if (token[0] == '"') {
            blame(where, [&] { require_utf8(token); });
        }
        if (token == "@include") {
            including = true;
        } else if (token[0] == '"' && std::exchange(including, false)) {
            if (depth == max_include_depth) {
                throw ConfigError(where, "includes nest too deeply; does a file include itself?");
            }
            end_line();
            blame(where, [&] { include(path.parent_path() / unescape(token), depth + 1); });
        } else if (including && !trim(token).empty()) {
            break;
        } else if (token[0] == '"') {
            add_scalar({.value = unescape(token), .is_number = false, .where = where});
        } else if (is_number(token)) {
            const std::string_view digits = token.substr(0, token.find_last_not_of('L') + 1);
            add_scalar({.value = std::string(digits), .is_number = true, .where = where});
        } else {
            text_ += syntax_in(token, where);
        }
        for (auto newlines = std::ranges::count(token, '\n'); newlines > 0; --newlines) {
            end_line();
            ++where.line;
        }
    }
    if (including) {
        throw ConfigError(where, "@include needs a file name in double quotes");
    }
    end_line();
}

void SourceText::add_scalar(Scalar scalar) {
    text_ += fmt::format("\"{},\"", scalars_.size());
    scalars_.push_back(std::move(scalar));
}

Location SourceText::locate(unsigned line) const {
    return line == 0 ? Location{.file = main_file_, .line = 0}
                     : lines_[std::min<std::size_t>(line, lines_.size()) - 1];
}

/// libconfig joins strings that follow one another, and so their references.
SourceText::Scalar SourceText::scalar(std::string_view references) const {
    std::optional<Scalar> joined;
    for (const std::string_view reference :
         split(references.substr(0, references.size() - 1), ',')) {
        const Scalar& part = scalars_.at(parse_unsigned(reference).value_or(scalars_.size()));
        if (!joined) {
            joined = part;
        } else if (joined->is_number || part.is_number) {
            throw ConfigError(part.where,
                              "a comma or semicolon is missing before " + quote(part.value));
        } else {
            joined->value += part.value;
        }
    }
    return joined.value_or(Scalar{});
}

}  // namespace weir::config
