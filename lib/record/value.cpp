#include "record/value.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <string>

#include "core/error.hpp"
#include "core/text.hpp"
#include "core/text_file.hpp"
#include "core/time.hpp"
#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"
#include "net/address.hpp"
#include "record/list_kind.hpp"
#include "record/literal.hpp"

namespace weir::record {
namespace {

using ipfix::Type;
using Octets = std::vector<u8>;

u64 nanoseconds_per_unit(Type type) {
    return type == Type::date_time_seconds        ? billion
           : type == Type::date_time_milliseconds ? 1'000'000
           : type == Type::date_time_microseconds ? 1'000
                                                  : 1;
}

void append_fitting(Octets& out, std::size_t width, u64 number, std::string_view text) {
    if (number > largest_uint(width)) {
        throw BadValue(
            fmt::format("{} is larger than the maximum, {}", quote(text), largest_uint(width)));
    }
    append_uint(out, width, number);
}

/// "65000:1" as `parts` numbers of `width` octets each, or one number for them all.
void append_parts(Octets& out, std::string_view text, std::size_t parts, std::size_t width) {
    const std::vector<std::string_view> numbers = split(text, ':');
    if (numbers.size() == 1 && parts * width <= 8) {
        append_fitting(out, parts * width, unsigned_literal(text), text);
        return;
    }
    if (numbers.size() != parts) {
        throw BadValue(fmt::format("{} must be {} numbers, separated by ':'", quote(text), parts));
    }
    for (const std::string_view number : numbers) {
        append_fitting(out, width, unsigned_literal(number), number);
    }
}

Octets encode_list(const FieldName& field, std::string_view text) {
    const ListKind* kind = kind_of_list(field.elements.front());
    if (kind == nullptr) {
        throw BadValue(
            "the only lists that can be given a value are communities and AS paths, not " +
            field.text);
    }
    Octets list = kind->head();
    for (const std::string_view item : split(text, ' ')) {
        if (kind->item == ie::bgpExtendedCommunity && !item.empty()) {
            const std::string octets =
                octets_literal((has_hex_prefix(item) ? "" : "0x") + std::string(item));
            if (octets.size() != kind->width) {
                throw BadValue(quote(item) + " is not the 16 hex digits of an extended community");
            }
            append_bytes(list, as_bytes(octets));
        } else if (!item.empty()) {
            append_parts(list, item, kind->parts, kind->width);
        }
    }
    return list;
}

std::optional<Octets> encode_address(Type type, std::string_view text) {
    const std::optional<net::Address> address = net::Address::parse(text);
    if (!address) {
        throw BadValue(quote(text) + " is not an IP address");
    }
    const bool is_v6 = text.find(':') != std::string_view::npos;
    if (is_v6 != (type == Type::ipv6_address)) {
        return std::nullopt;
    }
    Octets octets(ipfix::natural_length(type));
    is_v6 ? address->store_v6(octets.data()) : address->store(octets.data());
    return octets;
}

/// It may be rounded, but not to zero or infinity.
float float32_literal(const FieldName& field, std::string_view text) {
    const double exact = float_literal(text);
    const auto rounded = static_cast<float>(exact);
    if (std::isinf(rounded) != std::isinf(exact) || (rounded == 0) != (exact == 0)) {
        throw BadValue(fmt::format("{} does not fit {}", quote(text), field.text));
    }
    return rounded;
}

u64 encode_number(const FieldName& field, std::string_view text) {
    if (ipfix::is_time(field.type)) {
        const u64 unit = nanoseconds_per_unit(field.type);
        const u64 units = time_literal(text, unit);
        // NTP's seconds end in 2104, two years before those of UNIX.
        if (units >= (u64{1} << 32) * billion / unit ||
            decode_time(field.type, encode_time(field.type, units * unit)) != units * unit) {
            throw BadValue(quote(text) + " is too far in the future");
        }
        return encode_time(field.type, units * unit);
    }
    if (ipfix::is_signed(field.type)) {
        const u16 width = ipfix::natural_length(field.type);
        const auto number = static_cast<u64>(signed_literal(text));
        if (std::bit_cast<u64>(sign_extend(number, width)) != number) {
            throw BadValue(fmt::format("{} does not fit {}", quote(text), field.text));
        }
        return number & largest_uint(width);
    }
    switch (field.type) {
    case Type::float32:
        return std::bit_cast<u32>(float32_literal(field, text));
    case Type::float64:
        return std::bit_cast<u64>(float_literal(text));
    case Type::boolean:
        return boolean_literal(text);
    case Type::mac_address:
        return mac_literal(text);
    default:
        break;
    }
    if (syntax_of(field) == ie::bgpSourceAsNumber && equal_ignoring_case(text.substr(0, 2), "as")) {
        text.remove_prefix(2);
    }
    return syntax_of(field) == ie::protocolIdentifier ? protocol_literal(text)
                                                      : unsigned_literal(text);
}

std::optional<Octets> encode_unchecked(const FieldName& field, std::string_view text) {
    const ipfix::ElementId element = field.elements.front();
    Octets octets;
    if (ipfix::is_address(field.type)) {
        return encode_address(field.type, text);
    }
    if (ipfix::is_list(field.type)) {
        return encode_list(field, text);
    }
    if (element == ie::mplsVpnRouteDistinguisher) {
        append_uint(octets, 8, route_distinguisher_literal(text));
    } else if (element == ie::bgpCommunity) {
        append_parts(octets, text, 2, 2);
    } else if (element == ie::bgpLargeCommunity) {
        append_parts(octets, text, 3, 4);
    } else if (field.type == Type::unsigned256) {
        append_uint(octets, 8, unsigned_literal(text));
    } else if (const u16 width = ipfix::natural_length(field.type); width <= 8) {
        append_fitting(octets, width, encode_number(field, text), text);
    } else if (field.type != Type::string && has_hex_prefix(text)) {
        append_bytes(octets, as_bytes(octets_literal(text)));
    } else {
        append_bytes(octets, as_bytes(text));
    }
    return octets;
}

}  // namespace

std::optional<std::vector<u8>> encode_value(const FieldName& field, std::string_view text) {
    constexpr std::size_t longest = 32768;
    if (!field.known) {
        throw BadValue(
            fmt::format("the type of {} is unknown; name it in an element file", field.text));
    }
    require_utf8(text);
    std::optional<Octets> octets = encode_unchecked(field, text);
    if (octets && octets->size() > longest) {
        throw BadValue(fmt::format("a value of {} has over {} octets", field.text, longest));
    }
    return octets;
}

/// Other octet arrays may well hold text.
std::optional<std::vector<u8>> encode_bare_value(const FieldName& field, std::string_view text) {
    std::optional<Octets> octets = encode_value(field, text);
    const ipfix::ElementId element = field.elements.front();
    const bool is_binary =
        element == ie::applicationId ||
        (element >= ie::mplsTopLabelStackSection && element <= ie::mplsLabelStackSection10);
    if (is_binary && !text.empty() &&
        text.find_first_not_of("0123456789") == std::string_view::npos) {
        throw BadValue(fmt::format(
            "{} is an octet array, so {} has no length; write its octets in hex, as in 0x03000050",
            field.text, quote(text)));
    }
    return octets;
}

std::vector<u8> absent_value(const FieldName& field) {
    if (field.type == Type::boolean) {
        return {2};
    }
    if (!ipfix::is_list(field.type)) {
        return {};
    }
    return kind_of_list(field.elements.front()) != nullptr ? encode_list(field, "")
                                                           : ipfix::empty_list(field.type);
}

ipfix::ElementId syntax_of(const FieldName& field) {
    constexpr std::array<std::pair<ipfix::ElementId, ipfix::ElementId>, 7> alike{{
        {ie::bgpDestinationAsNumber, ie::bgpSourceAsNumber},
        {ie::bgpNextAdjacentAsNumber, ie::bgpSourceAsNumber},
        {ie::bgpPrevAdjacentAsNumber, ie::bgpSourceAsNumber},
        {ie::nextHeaderIPv6, ie::protocolIdentifier},
        {ie::bgpDestinationCommunityList, ie::bgpSourceCommunityList},
        {ie::bgpDestinationLargeCommunityList, ie::bgpSourceLargeCommunityList},
        {ie::bgpDestinationExtendedCommunityList, ie::bgpSourceExtendedCommunityList},
    }};
    const ipfix::ElementId element = field.elements.front();
    const auto* found = std::ranges::find(alike, element, [](auto& pair) { return pair.first; });
    return found != alike.end()                                          ? found->second
           : field.type == Type::string || ipfix::is_address(field.type) ? ipfix::ElementId{}
                                                                         : element;
}

std::pair<u64, bool> encode_nearest(Type type, long double number) {
    if (ipfix::is_float(type)) {
        return {type == Type::float32 ? std::bit_cast<u32>(static_cast<float>(number))
                                      : std::bit_cast<u64>(static_cast<double>(number)),
                true};
    }
    const bool is_signed = ipfix::is_signed(type);
    const auto most =
        static_cast<long double>(largest_uint(ipfix::natural_length(type)) >> (is_signed ? 1 : 0));
    const long double whole = std::round(number);
    const long double nearest = std::clamp(whole, is_signed ? -most - 1 : 0, most);
    return {nearest < 0 ? static_cast<u64>(static_cast<i64>(nearest)) : static_cast<u64>(nearest),
            nearest == whole};
}

u64 encode_time(Type type, u64 nanoseconds) {
    if (type == Type::date_time_seconds || type == Type::date_time_milliseconds ||
        nanoseconds == 0) {
        return nanoseconds / nanoseconds_per_unit(type);
    }
    // Rounded up, so that a reader who rounds down gets the same time.
    const u64 unit = nanoseconds_per_unit(type);
    const u64 grain = type == Type::date_time_microseconds ? 0x800 : 1;
    const u64 exact = ((nanoseconds % billion / unit * unit << 32) + billion - 1) / billion;
    return (((nanoseconds / billion) + ipfix::unix_epoch) << 32) +
           ((exact + grain - 1) / grain * grain);
}

u64 decode_time(Type type, u64 value) {
    if (type == Type::date_time_nanoseconds) {
        return ipfix::ntp_to_nanoseconds(value);
    }
    const u64 unit = nanoseconds_per_unit(type);
    const u64 units =
        type == Type::date_time_microseconds ? ipfix::ntp_to_microseconds(value) : value;
    return std::min(units, (~u64{0} >> 1) / unit) * unit;
}

}  // namespace weir::record
