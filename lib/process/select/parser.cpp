#include "process/select/parser.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "core/text.hpp"
#include "process/select/comparison.hpp"
#include "process/select/lexer.hpp"
#include "process/select/logic.hpp"
#include "process/select/typing.hpp"

namespace weir::process::filter {
namespace {

struct Operator {
    std::string_view first;
    std::string_view second;
    Relation relation;
    bool negated = false;
    bool takes_list = false;
};

constexpr auto operators = std::to_array<Operator>({
    {.first = "==", .relation = Relation::in},
    {.first = "!=", .relation = Relation::in, .negated = true},
    {.first = "<", .relation = Relation::less},
    {.first = "<=", .relation = Relation::at_most},
    {.first = ">", .relation = Relation::greater},
    {.first = ">=", .relation = Relation::at_least},
    {.first = "in", .relation = Relation::in, .takes_list = true},
    {.first = "not", .second = "in", .relation = Relation::in, .negated = true, .takes_list = true},
    {.first = "contains", .relation = Relation::contains, .takes_list = true},
    {.first = "not",
     .second = "contains",
     .relation = Relation::contains,
     .negated = true,
     .takes_list = true},
    {.first = "~", .relation = Relation::matches, .takes_list = true},
    {.first = "!~", .relation = Relation::matches, .negated = true, .takes_list = true},
});

bool is_name_or_value(const Token& token) {
    constexpr std::array keywords{"and", "or", "not", "in", "has"};
    return token.kind == Token::Kind::word &&
           std::ranges::none_of(keywords, [&](const char* keyword) { return token.is(keyword); });
}

/// For `host` and `port`. `!=` and `not in` ask that neither end has the value, since nearly every
/// flow has one end without it.
PredicatePtr at_either_end(Comparison test) {
    std::vector<PredicatePtr> terms;
    if (test.negated && !test.mask) {
        test.negated = false;
        terms.push_back(at_either_end({.field = test.field, .offset = test.offset}));
        terms.push_back(negation(at_either_end(test)));
        return conjunction(std::move(terms));
    }
    for (const record::FieldName& end : test.field.ends()) {
        test.field = end;
        terms.push_back(predicate_for(test));
    }
    return disjunction(std::move(terms));
}

class Parser {
public:
    Parser(std::string_view text, const ipfix::Registry& registry, const PathResolver& resolve,
           const ComparisonCheck& check)
        : tokens_(tokenize(text)), registry_(registry), resolve_(resolve), check_(check) {}

    PredicatePtr whole() {
        PredicatePtr root = any(0);
        if (peek().kind != Token::Kind::end) {
            expected("'and', 'or' or the end");
        }
        return root;
    }

private:
    PredicatePtr any(unsigned depth) {
        std::vector<PredicatePtr> terms;
        do {
            terms.push_back(all(depth));
        } while (accept("or"));
        return disjunction(std::move(terms));
    }

    PredicatePtr all(unsigned depth) {
        std::vector<PredicatePtr> terms;
        do {
            terms.push_back(term(depth));
        } while (accept("and"));
        return conjunction(std::move(terms));
    }

    PredicatePtr term(unsigned depth) {
        if (depth > deepest_nesting) {
            peek().fail(fmt::format("brackets and 'not' nest more than {} deep", deepest_nesting));
        }
        if (accept("not")) {
            return negation(term(depth + 1));
        }
        if (accept("has")) {
            return compile(field());
        }
        const bool is_bracketed_left =
            peek().is("(") && peek(2).is("&") && peek(4).is(")") && operator_at(5) != nullptr;
        if (!is_bracketed_left && accept("(")) {
            PredicatePtr inner = any(depth + 1);
            require(")");
            return inner;
        }
        return compile(comparison());
    }

    PredicatePtr compile(Comparison test) const {
        if (check_) {
            check_(test);
        }
        return test.field.other_end.empty() ? predicate_for(test) : at_either_end(test);
    }

    Comparison field() {
        if (!is_name_or_value(peek())) {
            expected("a field");
        }
        const Token& name = take();
        const auto look_up = [&] {
            return record::FieldName::parse_either_end(name.text, registry_);
        };
        return {.field = blame_token(name, look_up), .offset = name.offset};
    }

    Comparison comparison() {
        const bool bracketed = accept("(");
        Comparison result = field();
        if (accept("&")) {
            result.mask = value();
        }
        if (bracketed) {
            require(")");
        }
        if (const Operator* found = operator_at(0)) {
            next_ += found->second.empty() ? 1 : 2;
            result.relation = found->relation;
            result.negated = found->negated;
            result.operands = found->takes_list ? list(found->relation) : single();
        } else if (result.mask) {  // short for "!= 0"
            result.relation = Relation::in;
            result.negated = true;
            result.operands = {
                {.value = {.kind = Token::Kind::word, .text = "0", .offset = result.offset}}};
        } else {
            expected("an operator such as ==, in or ~");
        }
        return result;
    }

    std::vector<Operand> single() {
        if (peek().is("[") || at_file() || peek(1).is("..")) {
            peek().fail("a list, a range or a file needs 'in' or 'not in'");
        }
        return {{.value = value()}};
    }

    std::vector<Operand> list(Relation relation) {
        if (!accept("[")) {
            return {operand(relation)};
        }
        std::vector<Operand> operands;
        while (!accept("]")) {
            operands.push_back(operand(relation));
            if (!accept(",") && !peek().is("]")) {
                expected("',' or ']'");
            }
        }
        return operands;
    }

    Operand operand(Relation relation) {
        if (at_file()) {
            next_ += 2;
            if (peek().kind != Token::Kind::string) {
                expected("a path in quotes");
            }
            const Token& path = take();
            require(")");
            const auto read = [&] { return ListFile::read(resolve_(plain_string(path.text))); };
            return {.value = path, .file = blame_token(path, read)};
        }
        Operand result{.value = value()};
        if (relation != Relation::matches && accept("..")) {
            result.upper = value();
        }
        return result;
    }

    const Token& value() {
        if (!is_name_or_value(peek()) && peek().kind != Token::Kind::string) {
            expected("a value");
        }
        return take();
    }

    bool at_file() const { return peek().is("file") && peek(1).is("("); }

    const Operator* operator_at(std::size_t ahead) const {
        const auto* const found = std::ranges::find_if(operators, [&](const Operator& each) {
            return peek(ahead).is(each.first) &&
                   (each.second.empty() || peek(ahead + 1).is(each.second));
        });
        return found == operators.end() ? nullptr : &*found;
    }

    const Token& peek(std::size_t ahead = 0) const {
        return tokens_[std::min(next_ + ahead, tokens_.size() - 1)];
    }

    const Token& take() { return tokens_[next_++]; }

    bool accept(std::string_view spelling) {
        const bool found = peek().is(spelling);
        next_ += found ? 1 : 0;
        return found;
    }

    void require(std::string_view spelling) {
        if (!accept(spelling)) {
            expected(quote(spelling));
        }
    }

    [[noreturn]] void expected(std::string_view what) const {
        peek().fail(fmt::format("expected {}", what));
    }

    std::vector<Token> tokens_;
    std::size_t next_ = 0;
    const ipfix::Registry& registry_;
    const PathResolver& resolve_;
    const ComparisonCheck& check_;
};

}  // namespace

PredicatePtr parse(std::string_view text, const ipfix::Registry& registry,
                   const PathResolver& resolve, const ComparisonCheck& check) {
    return Parser(text, registry, resolve, check).whole();
}

}  // namespace weir::process::filter
