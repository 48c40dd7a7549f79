#include "core/setting.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "core/text.hpp"

namespace weir {
namespace {

void require_group(const Setting& setting) {
    if (setting.kind != Setting::Kind::group) {
        setting.fail(fmt::format("'{}' must be a group: {{ name = value; }}", setting.name));
    }
}

/// Numbers may be quoted, as those with a unit have to be.
const std::string& numeral(const Setting& setting) {
    if (setting.kind != Setting::Kind::number && setting.kind != Setting::Kind::string) {
        setting.fail(fmt::format("'{}' must be a number", setting.name));
    }
    return setting.value;
}

}  // namespace

void Setting::fail(const std::string& cause) const {
    throw ConfigError(where, cause);
}

void Setting::allow_only(std::span<const std::string_view> known) const {
    require_group(*this);
    for (const Setting& member : children) {
        if (std::ranges::find(known, member.name) == known.end()) {
            const std::string hint = suggestion(member.name, known);
            member.fail(fmt::format(
                "unknown setting {}{}", quote(member.name),
                hint.empty() ? fmt::format("; known here: {}", fmt::join(known, ", ")) : hint));
        }
    }
}

const Setting* Setting::find(std::string_view member) const {
    require_group(*this);
    const auto found = std::ranges::find(children, member, &Setting::name);
    return found == children.end() ? nullptr : &*found;
}

const Setting& Setting::require(std::string_view member) const {
    const Setting* found = find(member);
    if (found == nullptr) {
        fail(fmt::format("'{}' is missing{}", member, name.empty() ? "" : " in " + quote(name)));
    }
    return *found;
}

std::span<const Setting> Setting::items() const {
    return kind == Kind::list ? std::span(children) : std::span(this, 1);
}

std::span<const Setting> Setting::items_of(std::string_view member) const {
    const Setting* found = find(member);
    return found == nullptr ? std::span<const Setting>() : found->items();
}

const std::string& Setting::string() const {
    if (kind != Kind::string) {
        fail(fmt::format("'{}' must be a string in double quotes", name));
    }
    return value;
}

bool Setting::boolean() const {
    if (kind == Kind::string && is_from_table()) {
        return choice({"false", "true"}) == 1;
    }
    if (kind != Kind::boolean) {
        fail(fmt::format("'{}' must be true or false, without quotes", name));
    }
    return value == "true";
}

u64 Setting::integer(u64 least, u64 most) const {
    const std::optional<u64> number = parse_unsigned(numeral(*this));
    if (!number || *number < least || *number > most) {
        fail(fmt::format("'{}' must be a whole number from {} to {}, not {}", name, least, most,
                         quote(value)));
    }
    return *number;
}

double Setting::real(double least, double most) const {
    const std::string& text = numeral(*this);
    double number = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    if (error != std::errc() || end != text.data() + text.size() || std::isnan(number) ||
        number < least || number > most) {
        fail(fmt::format("'{}' must be a number from {} to {}, not {}", name, least, most,
                         quote(value)));
    }
    return number;
}

Millis Setting::duration(Millis least, Millis most) const {
    const Millis length = blame(where, [&] { return parse_duration(numeral(*this)); });
    if (length < least || length > most) {
        fail(fmt::format("'{}' must be from {} to {}, not {}", name, format_duration(least),
                         format_duration(most), quote(value)));
    }
    return length;
}

u64 Setting::size(u64 least, u64 most) const {
    const u64 octets = blame(where, [&] { return parse_size(numeral(*this)); });
    if (octets < least || octets > most) {
        fail(fmt::format("'{}' must be from {} to {} octets, not {}", name, least, most,
                         quote(value)));
    }
    return octets;
}

std::size_t Setting::choice(std::initializer_list<std::string_view> choices) const {
    const auto* found = std::ranges::find_if(
        choices, [&](std::string_view each) { return equal_ignoring_case(each, string()); });
    if (found == choices.end()) {
        fail(fmt::format("'{}' must be one of {}, not {}", name, fmt::join(choices, ", "),
                         quote(value)));
    }
    return static_cast<std::size_t>(found - choices.begin());
}

std::filesystem::path Setting::resolve(const std::filesystem::path& path) const {
    return std::filesystem::path(where.file).parent_path() / path;
}

Digest Setting::digest() const {
    Digest members = Digest::well_known();
    for (const Setting& child : children) {
        kind == Kind::group ? members.add_unordered(child.digest()) : members.add(child.digest());
    }
    members.add(static_cast<u64>(kind));
    members.add(as_bytes(name));
    members.add(as_bytes(value));
    return members;
}

}  // namespace weir
