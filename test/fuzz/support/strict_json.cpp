#include "test/fuzz/support/strict_json.hpp"

#include <algorithm>

#include "core/text.hpp"

namespace weir::fuzz {
namespace {

/// Each method takes what it names off the text, or returns false.
struct JsonText {
    std::string_view rest;

    bool word(std::string_view wanted) {
        const bool is_there = rest.starts_with(wanted);
        rest.remove_prefix(is_there ? wanted.size() : 0);
        return is_there;
    }

    bool one_of(std::string_view letters) {
        return !rest.empty() && letters.find(rest[0]) != std::string_view::npos &&
               word(rest.substr(0, 1));
    }

    bool digits() {
        const std::size_t count = std::min(rest.find_first_not_of("0123456789"), rest.size());
        rest.remove_prefix(count);
        return count != 0;
    }

    bool number() {
        word("-");
        if (!(word("0") || digits()) || (word(".") && !digits())) {
            return false;
        }
        if (!one_of("eE")) {
            return true;
        }
        one_of("+-");
        return digits();
    }

    bool escape() {
        constexpr std::string_view hex = "0123456789abcdefABCDEF";
        return word("u") ? one_of(hex) && one_of(hex) && one_of(hex) && one_of(hex)
                         : one_of("\"\\/bfnrt");
    }

    bool rest_of_string() {
        while (!rest.empty() && rest[0] != '"') {
            const auto letter = static_cast<u8>(rest[0]);
            const std::size_t size = letter < 0x80 ? 1 : utf8_length(rest);
            rest.remove_prefix(size);
            if (letter < 0x20 || size == 0 || (letter == '\\' && !escape())) {
                return false;
            }
        }
        return word("\"");
    }

    bool items(bool are_named, std::string_view end) {
        if (word(end)) {
            return true;
        }
        do {
            if ((are_named && !(word("\"") && rest_of_string() && word(":"))) || !value()) {
                return false;
            }
        } while (word(","));
        return word(end);
    }

    bool value() {
        return word("\"")  ? rest_of_string()
               : word("{") ? items(true, "}")
               : word("[") ? items(false, "]")
                           : word("true") || word("false") || word("null") || number();
    }
};

}  // namespace

bool is_json_line(std::string_view line) {
    JsonText text{line};
    return text.value() && text.rest == "\n";
}

}  // namespace weir::fuzz
