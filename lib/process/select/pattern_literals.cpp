#include "process/select/pattern_literals.hpp"

#include <algorithm>
#include <cctype>

#include "core/types.hpp"

namespace weir::process::filter {
namespace {

bool is_among(char letter, std::string_view letters) {
    return letters.find(letter) != std::string_view::npos;
}

/// Finds the literals outside a pattern's groups and classes.
class LiteralReader {
public:
    explicit LiteralReader(std::vector<Literals>& alternatives) : alternatives_(alternatives) {}

    bool read(std::string_view pattern) {
        rest_ = pattern.substr(pattern.starts_with("(?i)") ? 4 : 0);
        alternatives_.emplace_back(1);
        while (!rest_.empty()) {
            if (!read_item()) {
                return false;
            }
        }
        return true;
    }

private:
    char take() {
        const char letter = rest_.empty() ? '\0' : rest_.front();
        rest_.remove_prefix(rest_.empty() ? 0 : 1);
        return letter;
    }

    /// The other escapes take arguments, or change how the rest is read.
    static bool is_plain_escape(char letter) {
        return std::isalnum(static_cast<u8>(letter)) == 0 || is_among(letter, "dDsSwWbBAzZ");
    }

    bool read_item() {
        Literals& literals = alternatives_.back();
        const char letter = take();
        const bool is_escaped = letter == '\\';
        const char meant = is_escaped ? take() : letter;
        if (is_escaped ? std::isalnum(static_cast<u8>(meant)) == 0
                       : !is_among(letter, "[]().^$|*+?{}")) {
            literals.back().append(depth_ == 0 ? 1 : 0, meant);
            return true;
        }
        if (is_among(letter, "*+?{") && !literals.back().empty()) {
            literals.back().pop_back();
        }
        literals.emplace_back();
        switch (letter) {
        case '\\':
            return is_plain_escape(meant);
        case '{':
            rest_.remove_prefix(std::min(rest_.find_first_not_of("0123456789,"), rest_.size()));
            return true;
        case '[':
            return skip_class();
        case '(':
            ++depth_;
            return !rest_.starts_with('?') || rest_.starts_with("?:") || rest_.starts_with("?i:");
        case ')':
            --depth_;
            return true;
        case '|':
            alternatives_.resize(alternatives_.size() + (depth_ == 0 ? 1 : 0), Literals(1));
            return true;
        default:
            return true;
        }
    }

    bool skip_class() {
        if (rest_.starts_with(']') || rest_.starts_with("^]")) {
            return false;
        }
        for (char letter = take(); letter != ']'; letter = take()) {
            if (rest_.empty() || letter == '[' || (letter == '\\' && !is_plain_escape(take()))) {
                return false;
            }
        }
        return true;
    }

    std::vector<Literals>& alternatives_;
    std::string_view rest_;
    unsigned depth_ = 0;
};

}  // namespace

std::vector<Literals> literals_of(std::string_view pattern) {
    std::vector<Literals> alternatives;
    return LiteralReader(alternatives).read(pattern) ? alternatives : std::vector(1, Literals(1));
}

}  // namespace weir::process::filter
