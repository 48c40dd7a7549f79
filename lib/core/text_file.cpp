#include "core/text_file.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>

#include "core/error.hpp"
#include "core/files.hpp"
#include "core/text.hpp"

namespace weir {
namespace {

constexpr std::string_view byte_order_mark = "\uFEFF";

/// Null unless the text is UTF-16. Without a mark, its first letter must be Latin.
const char* utf16_kind(std::string_view text) {
    if (text.size() < 2) {
        return nullptr;
    }
    return text.starts_with("\xFF\xFE") || (text[0] != 0 && text[1] == 0)   ? "UTF-16LE"
           : text.starts_with("\xFE\xFF") || (text[0] == 0 && text[1] != 0) ? "UTF-16BE"
                                                                            : nullptr;
}

/// From where it cannot be converted, there is a NUL instead.
std::string to_utf8(std::string text, const char* encoding) {
    std::string converted(text.size() * 2, '\0');
    char* in = text.data();
    char* out = converted.data();
    std::size_t in_left = text.size();
    std::size_t out_left = converted.size();
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(converter) != -1) {
        iconv(converter, &in, &in_left, &out, &out_left);
        iconv_close(converter);
    }
    converted.resize(converted.size() - out_left + (in_left == 0 ? 0 : 1));
    return converted;
}

/// Files that were joined have a byte-order mark wherever one of them began.
std::string plain_lines(std::string_view text) {
    std::string plain;
    plain.reserve(text.size());
    char previous = '\n';
    while (!text.empty()) {
        if ((previous == '\n' || previous == '\r') && text.starts_with(byte_order_mark)) {
            text.remove_prefix(byte_order_mark.size());
            continue;
        }
        if (text[0] != '\n' || previous != '\r') {
            plain += text[0] == '\r' ? '\n' : text[0];
        }
        previous = text[0];
        text.remove_prefix(1);
    }
    return plain;
}

}  // namespace

std::string read_text_file(const std::filesystem::path& path) {
    std::string text = read_file(path);
    const char* const encoding = utf16_kind(text);
    if (encoding != nullptr) {
        text = to_utf8(std::move(text), encoding);
    }
    text = plain_lines(text);
    if (const std::size_t at = text.find('\0'); at != std::string::npos) {
        const auto line = std::ranges::count(std::string_view(text).substr(0, at), '\n') + 1;
        throw BadValue(fmt::format(
            "{}:{}: this line holds NUL characters{}; save the file as UTF-8 text",
            printable(path.string()), line, encoding == nullptr ? "" : ", or broken UTF-16"));
    }
    return text;
}

void require_utf8(std::string_view text) {
    for (std::string_view rest = text; !rest.empty(); rest.remove_prefix(utf8_length(rest))) {
        if (utf8_length(rest) == 0) {
            throw BadValue(quote(text) + " is not UTF-8; save the file as UTF-8");
        }
    }
}

void for_each_entry(const std::filesystem::path& path,
                    const std::function<void(std::string_view, unsigned)>& visit) {
    for_each_entry(path, read_text_file(path), visit);
}

void for_each_entry(const std::filesystem::path& path, std::string_view text,
                    const std::function<void(std::string_view, unsigned)>& visit) {
    Location where{.file = path.string(), .line = 0};
    for (const std::string_view line : split(text, '\n')) {
        ++where.line;
        if (const std::string_view entry = trim(line); !entry.empty() && entry[0] != '#') {
            blame(where, [&] { visit(entry, where.line); });
        }
    }
}

}  // namespace weir
