// One test of one field as it was written, before the field's type gives its values a meaning.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/error.hpp"
#include "process/select/lexer.hpp"
#include "process/select/list_file.hpp"
#include "record/field_name.hpp"

namespace weir::process::filter {

/// `==` is `in` with one value.
enum class Relation : u8 { in, less, at_most, greater, at_least, matches, present, contains };

constexpr bool is_ordering(Relation relation) {
    return relation >= Relation::less && relation <= Relation::at_least;
}

/// One item on the right-hand side.
struct Operand {
    Token value;
    std::optional<Token> upper;            // makes it a range
    std::shared_ptr<const ListFile> file;  // makes it the entries of that file
};

/// A value, a range or a line of a file. Its text lasts only while it is visited.
struct Entry {
    const Operand* operand;
    std::string_view text;
    unsigned line = 0;

    bool is_in_file() const { return operand->file != nullptr; }
    bool is_quoted() const { return !is_in_file() && operand->value.kind == Token::Kind::string; }

    struct Bounds {
        std::string_view lower;
        std::optional<std::string_view> upper;
    };
    /// For types that have ranges. In a file of strings, ".." is just text.
    Bounds bounds() const;

    /// Blames the place where the entry stands.
    [[noreturn]] void fail(const std::string& cause) const;
};

struct Comparison {
    record::FieldName field;
    std::size_t offset = 0;  // of the field's name
    std::optional<Token> mask;
    Relation relation = Relation::present;
    bool negated = false;  // holds for the other values of the field, but not for its absence
    std::vector<Operand> operands;

    /// Whether it holds for just the values that it names.
    bool lists_values() const { return relation == Relation::in && !negated && !mask; }

    /// Blames the entry for a `BadValue` from `visit`.
    void for_each_entry(const std::function<void(const Entry&)>& visit) const;
    /// The same for numbers and addresses, which cannot be mistaken for what people put around them
    /// in a file: quotes, separators at the end, and a comment.
    void for_each_bare_entry(const std::function<void(const Entry&)>& visit) const;

    /// What `build` makes of the operands, shared with others that name the same files. `variant`
    /// is all else that it depends on.
    template <class T, class Build>
    std::shared_ptr<const T> share(const Digest& variant, const Build& build) const {
        const std::optional<Digest> key = digest_of_files(variant);
        return key ? build_once<T>(*key, build) : std::shared_ptr<const T>(build());
    }
    /// Nothing unless all operands are files, and there is one.
    std::optional<Digest> digest_of_files(const Digest& variant) const;

    [[noreturn]] void fail(const std::string& cause) const { throw SyntaxError(offset, cause); }
};

/// Runs `parse`, and blames `token` for a bad value.
template <class Parse>
auto blame_token(const Token& token, const Parse& parse) {
    try {
        return parse();
    } catch (const BadValue& error) {
        token.fail(error.what());
    }
}

}  // namespace weir::process::filter
