#include "core/text.hpp"

#include <fmt/format.h>

#include <sys/resource.h>
#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <numeric>
#include <system_error>
#include <utility>

#include "core/error.hpp"

namespace weir {
namespace {

struct Unit {
    std::string_view name;
    u64 factor;
};

constexpr auto time_units = std::to_array<Unit>(
    {{"d", day}, {"h", hour}, {"m", minute}, {"s", second}, {"ms", 1}, {"", second}});

constexpr auto size_units = std::to_array<Unit>({{"", 1},
                                                 {"B", 1},
                                                 {"kB", 1'000},
                                                 {"MB", 1'000'000},
                                                 {"GB", 1'000'000'000},
                                                 {"TB", 1'000'000'000'000},
                                                 {"KiB", u64{1} << 10},
                                                 {"MiB", u64{1} << 20},
                                                 {"GiB", u64{1} << 30},
                                                 {"TiB", u64{1} << 40}});

bool same_letter(char a, char b) {
    return std::tolower(static_cast<u8>(a)) == std::tolower(static_cast<u8>(b));
}

/// Nothing unless the result is whole and fits 63 bits: a quantity is never rounded or wrapped.
std::optional<u64> parse_quantity(std::string_view text, std::span<const Unit> units) {
    text = trim(text);
    const std::size_t number_size = std::min(text.find_first_not_of("0123456789."), text.size());
    const std::string_view unit_name = trim(text.substr(number_size));
    const auto unit = std::ranges::find_if(
        units, [&](const Unit& known) { return equal_ignoring_case(known.name, unit_name); });

    std::string digits(text.substr(0, number_size));
    u128 divisor = 1;
    if (const std::size_t point = digits.find('.'); point != std::string::npos) {
        digits.erase(point, 1);
        for (std::size_t i = point; i < digits.size() && divisor <= never; ++i) {
            divisor *= 10;
        }
    }
    const std::optional<u64> number = parse_unsigned(digits);
    if (!number || unit == units.end() || divisor > never) {
        return std::nullopt;
    }
    const u128 scaled = static_cast<u128>(*number) * unit->factor;
    if (scaled % divisor != 0 || scaled / divisor > never / 2) {
        return std::nullopt;
    }
    return static_cast<u64>(scaled / divisor);
}

std::size_t edit_distance(std::string_view a, std::string_view b) {
    std::vector<std::size_t> row(b.size() + 1);
    std::iota(row.begin(), row.end(), 0);
    for (const char letter : a) {
        std::size_t diagonal = row[0]++;
        for (std::size_t j = 1; j < row.size(); ++j) {
            const std::size_t replaced = diagonal + (same_letter(letter, b[j - 1]) ? 0 : 1);
            diagonal = row[j];
            row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
        }
    }
    return row.back();
}

}  // namespace

std::string_view trim(std::string_view text) {
    // Also what comes along unseen from web pages: no-break and zero-width spaces.
    constexpr auto blanks = std::to_array<std::string_view>(
        {" ", "\t", "\r", "\n", "\u00A0", "\u200B", "\u202F", "\u3000"});
    const auto is_plain = [](char letter) { return letter > ' ' && letter < '\x7F'; };
    for (std::size_t before = 0; text.size() != std::exchange(before, text.size()) &&
                                 !text.empty() &&
                                 !(is_plain(text.front()) && is_plain(text.back()));) {
        for (const std::string_view blank : blanks) {
            text.remove_prefix(text.starts_with(blank) ? blank.size() : 0);
            text.remove_suffix(text.ends_with(blank) ? blank.size() : 0);
        }
    }
    return text;
}

std::vector<std::string_view> split(std::string_view text, char separator) {
    std::vector<std::string_view> parts;
    for (std::size_t at = 0; (at = text.find(separator)) != std::string_view::npos;) {
        parts.push_back(text.substr(0, at));
        text.remove_prefix(at + 1);
    }
    parts.push_back(text);
    return parts;
}

bool equal_ignoring_case(std::string_view a, std::string_view b) {
    return std::ranges::equal(a, b, same_letter);
}

std::optional<u64> parse_unsigned(std::string_view text) {
    const bool hexadecimal = text.starts_with("0x") || text.starts_with("0X");
    text.remove_prefix(hexadecimal ? 2 : 0);
    u64 value = 0;
    const auto [end, error] =
        std::from_chars(text.begin(), text.end(), value, hexadecimal ? 16 : 10);
    if (error != std::errc{} || end != text.end()) {
        return std::nullopt;
    }
    return value;
}

Millis parse_duration(std::string_view text) {
    if (const std::optional<u64> duration = parse_quantity(text, time_units)) {
        return *duration;
    }
    throw BadValue(quote(text) +
                   " is not a duration in whole milliseconds, such as 500ms, 90s, 5m, 1h or 7d");
}

std::string format_duration(Millis duration) {
    const Unit& unit = *std::ranges::find_if(
        time_units, [&](const Unit& known) { return duration % known.factor == 0; });
    return duration == 0 ? "0s" : fmt::format("{}{}", duration / unit.factor, unit.name);
}

u64 parse_size(std::string_view text) {
    if (const std::optional<u64> size = parse_quantity(text, size_units)) {
        return *size;
    }
    throw BadValue(quote(text) + " is not a size in whole octets, such as 1500, 64KiB or 2GiB");
}

std::string suggestion(std::string_view word, std::span<const std::string_view> known) {
    std::string_view nearest;
    std::size_t least = std::max<std::size_t>(2, word.size() / 3) + 1;
    for (const std::string_view candidate : known) {
        if (candidate.size() >= word.size() + least || word.size() >= candidate.size() + least) {
            continue;  // the lengths alone are too far apart
        }
        if (const std::size_t distance = edit_distance(word, candidate); distance < least) {
            least = distance;
            nearest = candidate;
        }
    }
    return nearest.empty() ? "" : fmt::format("; did you mean {}?", quote(nearest));
}

std::size_t utf8_length(std::string_view text) {
    const Bytes octets = as_bytes(text);
    const auto length = static_cast<std::size_t>(std::countl_one(octets[0]));
    if (length == 0) {
        return 1;
    }
    if (length == 1 || length > 4 || length > octets.size()) {
        return 0;
    }
    u32 code = octets[0] & (0x7FU >> length);
    for (const u8 octet : octets.subspan(1, length - 1)) {
        if ((octet & 0xC0) != 0x80) {
            return 0;
        }
        code = code << 6 | (octet & 0x3FU);
    }
    constexpr std::array<u32, 5> shortest{0, 0, 0x80, 0x800, 0x10000};
    const bool surrogate = code >= 0xD800 && code <= 0xDFFF;
    return code < shortest[length] || code > 0x10FFFF || surrogate ? 0 : length;
}

std::string printable(std::string_view text) {
    std::string out;
    while (!text.empty()) {
        const std::size_t length = utf8_length(text);
        const auto first = static_cast<u8>(text[0]);
        const bool control = first < 0x20 || first == 0x7F ||
                             (length == 2 && first == 0xC2 && static_cast<u8>(text[1]) < 0xA0);
        if (length == 0 || control) {
            out += fmt::format("\\x{:02x}", first);
            text.remove_prefix(1);
        } else {
            out += text.substr(0, length);
            text.remove_prefix(length);
        }
    }
    return out;
}

std::string quote(std::string_view text) {
    constexpr std::size_t longest = 200;
    return fmt::format("'{}{}'", printable(text.substr(0, longest)),
                       text.size() > longest ? "..." : "");
}

std::string error_text(int error) {
    std::string text = std::generic_category().message(error);
    if (rlimit limit{}; error == EMFILE && getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        text += fmt::format(
            " (the limit is {}; raise it with 'ulimit -n', or LimitNOFILE= in the "
            "service)",
            limit.rlim_cur);
    } else if (error == ENFILE) {
        text += " (raise the sysctl fs.file-max)";
    }
    return text;
}

bool is_plain_name(std::string_view text) {
    return !text.empty() && std::ranges::all_of(text, [](char letter) {
        return std::isalnum(static_cast<u8>(letter)) != 0 || letter == '_' || letter == '-' ||
               letter == '.';
    });
}

}  // namespace weir
