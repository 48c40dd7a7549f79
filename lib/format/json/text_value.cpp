#include "format/json/text_value.hpp"

#include <fmt/chrono.h>
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>

#include "core/text.hpp"
#include "ipfix/wire.hpp"
#include "net/address.hpp"

namespace weir::format {
namespace {

using ipfix::Type;

TextValue time_text(u64 ticks, u64 per_second, int digits) {
    constexpr u64 year_10000 = 253'402'300'800;
    if (ticks / per_second >= year_10000) {
        return {.text = fmt::to_string(ticks), .is_literal = true};
    }
    const std::tm time = fmt::gmtime(static_cast<std::time_t>(ticks / per_second));
    return {.text = digits == 0
                        ? fmt::format("{:%FT%T}Z", time)
                        : fmt::format("{:%FT%T}.{:0{}}Z", time, ticks % per_second, digits)};
}

template <class Float>
TextValue float_text(Float value) {
    return {.text = fmt::to_string(value), .is_literal = std::isfinite(value)};
}

TextValue hex_text(Bytes value) {
    return {.text = fmt::format("{:02x}", fmt::join(value, ""))};
}

}  // namespace

TextValue to_text(Type type, Bytes value) {
    if (!ipfix::is_readable(type, value.size())) {
        return hex_text(value);
    }
    const u64 number = value.size() <= 8 ? load_uint(value) : 0;
    if (ipfix::is_unsigned(type)) {
        return {.text = fmt::to_string(number), .is_literal = true};
    }
    if (ipfix::is_signed(type)) {
        return {.text = fmt::to_string(sign_extend(number, value.size())), .is_literal = true};
    }
    switch (type) {
    case Type::float32:
    case Type::float64:
        return value.size() == 4 ? float_text(std::bit_cast<float>(static_cast<u32>(number)))
                                 : float_text(std::bit_cast<double>(number));
    case Type::boolean:
        return {.text = number == 1   ? "true"
                        : number == 2 ? "false"
                                      : fmt::to_string(number),
                .is_literal = true};
    case Type::mac_address:
        return {.text = fmt::format("{:02x}", fmt::join(value, ":"))};
    case Type::string:
        return {.text = std::string(as_text(ipfix::unpadded(value)))};
    case Type::date_time_seconds:
        return time_text(number, 1, 0);
    case Type::date_time_milliseconds:
        return time_text(number, 1'000, 3);
    case Type::date_time_microseconds:
        return time_text(ipfix::ntp_to_microseconds(number), 1'000'000, 6);
    case Type::date_time_nanoseconds:
        return time_text(ipfix::ntp_to_nanoseconds(number), 1'000'000'000, 9);
    case Type::ipv4_address:
        return {.text = net::Address::load_v4(value.data()).text()};
    case Type::ipv6_address: {
        const auto address = net::Address::load_v6(value.data());
        return {.text = (address.is_v4() ? "::ffff:" : "") + address.text()};
    }
    default:
        return hex_text(value);
    }
}

void append_json_string(std::string& out, std::string_view text) {
    out += '"';
    const auto is_plain = [](u8 each) {
        return each >= 0x20 && each < 0x7F && each != '"' && each != '\\';
    };
    while (!text.empty()) {
        if (const auto plain = std::ranges::find_if_not(text, is_plain) - text.begin();
            plain != 0) {
            out += text.substr(0, static_cast<std::size_t>(plain));
            text.remove_prefix(static_cast<std::size_t>(plain));
            continue;
        }
        const std::size_t length = utf8_length(text);
        const auto first = static_cast<u8>(text[0]);
        if (length == 0) {
            out += "\\ufffd";
        } else if (first == '"' || first == '\\') {
            out.append({'\\', text[0]});
        } else if (first < 0x20 || first == 0x7F) {
            out += fmt::format("\\u{:04x}", first);
        } else {
            out += text.substr(0, length);
        }
        text.remove_prefix(std::max<std::size_t>(length, 1));
    }
    out += '"';
}

}  // namespace weir::format
