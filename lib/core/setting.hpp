#pragma once

#include <filesystem>
#include <initializer_list>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/digest.hpp"
#include "core/error.hpp"
#include "core/time.hpp"
#include "core/types.hpp"

namespace weir {

/// One node of a configuration file. Every accessor checks what it reads, and throws a
/// `ConfigError` that names the file, the line and the setting.
struct Setting {
    enum class Kind : u8 { group, list, string, number, boolean };

    Kind kind = Kind::group;
    std::string name;   // an item of a list bears the list's name
    std::string value;  // of a scalar, as text
    std::vector<Setting> children;
    Location where;

    [[noreturn]] void fail(const std::string& cause) const;

    /// Whether it was made for a row of a table, whose cells are all strings.
    bool is_from_table() const { return !where.row.empty(); }

    /// Requires a group with no members but these, and suggests the nearest for any other.
    void allow_only(std::span<const std::string_view> known) const;
    void allow_only(std::initializer_list<std::string_view> known) const {
        allow_only(std::span(known.begin(), known.size()));
    }
    const Setting* find(std::string_view member) const;
    const Setting& require(std::string_view member) const;

    /// The items of a list. Anything else stands for a list of one.
    std::span<const Setting> items() const;
    /// The items of a member; none if it is absent.
    std::span<const Setting> items_of(std::string_view member) const;

    const std::string& string() const;
    bool boolean() const;
    u64 integer(u64 least, u64 most) const;
    Millis duration(Millis least, Millis most) const;
    u64 size(u64 least, u64 most) const;
    double real(double least, double most) const;

    /// The position of the value among `choices`.
    std::size_t choice(std::initializer_list<std::string_view> choices) const;

    /// `path`, taken as relative to the file that holds this setting.
    std::filesystem::path resolve(const std::filesystem::path& path) const;

    /// Of what it says, whatever the layout of the file and the order within groups.
    Digest digest() const;

    /// Runs `parser` on the string, and blames this setting for a `BadValue`.
    template <class Parser>
    auto parse(const Parser& parser) const {
        return blame(where, [&] { return parser(string()); });
    }
};

}  // namespace weir
