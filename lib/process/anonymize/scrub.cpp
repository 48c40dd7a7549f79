#include "process/anonymize/scrub.hpp"

#include <algorithm>
#include <array>

namespace weir::process::anonymize {
namespace {

bool is_decimal(u8 letter) {
    return letter >= '0' && letter <= '9';
}

bool is_hex(u8 letter) {
    return is_decimal(letter) || ((letter | 0x20) >= 'a' && (letter | 0x20) <= 'f');
}

/// Groups of digits with a separator between.
struct Form {
    bool (*is_digit)(u8);
    u8 separator;
    unsigned fewest_groups;
    unsigned shortest_group;
};

/// In this order, so that an IPv4 address at the end of an IPv6 address is still whole when it is
/// met.
constexpr std::array<Form, 4> forms{
    {{is_decimal, '.', 4, 1}, {is_hex, ':', 6, 1}, {is_hex, '-', 6, 2}, {is_hex, '.', 3, 4}}};

/// Looks at the groups that begin at the start of `rest`, and returns their length.
std::size_t scrub_groups(std::span<u8> rest, const Form& form) {
    std::size_t end = 0;
    unsigned groups = 0;
    bool is_shortened = false;  // by "::"
    for (std::size_t at = 0; at < rest.size(); ++at) {
        const std::size_t begin = at;
        while (at < rest.size() && form.is_digit(rest[at])) {
            ++at;
        }
        const bool is_separated = at < rest.size() && rest[at] == form.separator;
        if (at - begin >= form.shortest_group) {
            ++groups;
            end = at;
        } else if (form.separator == ':' && is_separated) {
            is_shortened |= at != 0;
            end = at != 0 ? at + 1 : end;
        } else {
            break;
        }
        if (!is_separated) {
            break;
        }
    }
    if (groups >= form.fewest_groups || (is_shortened && groups != 0)) {
        std::fill_n(rest.begin(), end, 'x');
    }
    return end;
}

}  // namespace

void scrub_addresses(std::span<u8> text) {
    for (const Form& form : forms) {
        const bool is_possible = std::ranges::count(text, form.separator) >=
                                 (form.separator == ':' ? 2 : form.fewest_groups - 1);
        for (std::size_t at = 0; is_possible && at < text.size();) {
            at += std::max<std::size_t>(1, scrub_groups(text.subspan(at), form));
        }
    }
}

}  // namespace weir::process::anonymize
