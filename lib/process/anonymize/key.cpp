#include "process/anonymize/key.hpp"

#include <fmt/format.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>

#include <algorithm>
#include <cctype>
#include <optional>
#include <string>

#include "core/digest.hpp"
#include "core/endian.hpp"
#include "core/error.hpp"
#include "core/files.hpp"
#include "core/text.hpp"
#include "core/text_file.hpp"

namespace weir::process::anonymize {
namespace {

/// Nothing unless the file is text with just so many hex digits, and spaces or colons between.
std::optional<Key> read_hex(const std::filesystem::path& path) {
    std::string digits;
    try {
        digits = trim(read_text_file(path));
    } catch (const BadValue&) {
        return std::nullopt;
    }
    std::erase_if(digits, [](char letter) {
        return std::isspace(static_cast<u8>(letter)) != 0 || letter == ':';
    });
    digits.erase(0, equal_ignoring_case(digits.substr(0, 2), "0x") ? 2 : 0);
    Key key;
    for (std::size_t i = 0; i < key.octets.size(); ++i) {
        const std::optional<u64> octet = digits.size() == 2 * key.octets.size()
                                             ? parse_unsigned("0x" + digits.substr(2 * i, 2))
                                             : std::nullopt;
        if (!octet) {
            return std::nullopt;
        }
        key.octets[i] = static_cast<u8>(*octet);
    }
    return key;
}

}  // namespace

Key Key::read(const std::filesystem::path& path) {
    // A key in place of its file's name must not come back in a message.
    if (std::error_code ignored;
        path.filename().string().size() >= 32 && !path.has_extension() && !exists(path, ignored)) {
        throw BadValue(
            "there is no such 'key_file'; it names a file, and does not hold the key itself");
    }
    const std::string content = read_file(path);
    Key key;
    const std::string_view beyond =
        std::string_view(content).substr(std::min(content.size(), key.octets.size()));
    // A line of 32 hex digits is half a key.
    const bool is_short_hex =
        !beyond.empty() &&
        content.find_first_not_of("0123456789abcdefABCDEF\r\n") == std::string::npos;
    if (content.size() >= key.octets.size() && !is_short_hex &&
        (beyond.empty() || beyond == "\n" || beyond == "\r\n")) {
        std::copy_n(content.begin(), key.octets.size(), key.octets.begin());
        return key;
    }
    if (const std::optional<Key> in_hex = read_hex(path)) {
        return *in_hex;
    }
    throw BadValue(fmt::format(
        "the key in {} must be 32 octets, or 64 hex digits; 'openssl rand -hex 32' makes one",
        quote(path.string())));
}

Key Key::random() {
    Key key;
    for (std::size_t at = 0; at < key.octets.size(); at += sizeof(u64)) {
        store64(&key.octets[at], secret());
    }
    return key;
}

std::array<u8, 16> Key::derive(std::string_view purpose) const {
    std::array<u8, EVP_MAX_MD_SIZE> digest{};
    if (HMAC(EVP_sha256(), octets.data(), static_cast<int>(octets.size()), as_bytes(purpose).data(),
             purpose.size(), digest.data(), nullptr) == nullptr) {
        throw Failure("OpenSSL cannot compute HMAC-SHA-256");
    }
    std::array<u8, 16> derived{};
    std::copy_n(digest.begin(), derived.size(), derived.begin());
    return derived;
}

}  // namespace weir::process::anonymize
