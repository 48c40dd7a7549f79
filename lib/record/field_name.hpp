#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "core/setting.hpp"
#include "ipfix/layout.hpp"
#include "ipfix/registry.hpp"

namespace weir::record {

/// What a field's name in a filter or a step stands for.
struct FieldName {
    std::string text;
    /// One element, or for a short name its alternatives, the preferred first.
    std::vector<ipfix::ElementId> elements;
    std::vector<ipfix::ElementId> reverse;  // alternatives for the other direction, which is added
    std::vector<ipfix::ElementId> other_end;      // of `host` and `port`: those of the destination
    ipfix::Type type = ipfix::Type::octet_array;  // of the first
    ipfix::Semantics semantics = ipfix::Semantics::none;
    bool measures_traffic = false;
    bool known = true;         // false for a "PEN/id" whose type nobody has stated
    bool is_exporter = false;  // a record without the elements has its session's address
    bool is_domain = false;    // and likewise its domain

    /// Takes an element's name, a short name or "PEN/id". Throws `BadValue`.
    static FieldName parse(std::string_view text, const ipfix::Registry& registry);

    /// Also takes `host` and `port`, for whoever heeds `other_end`.
    static FieldName parse_either_end(std::string_view text, const ipfix::Registry& registry);

    /// For `host` and `port`: `src` and `dst`, or `sport` and `dport`.
    std::array<FieldName, 2> ends() const;

    /// `domain`, even where an element has taken that name.
    static FieldName domain(const ipfix::Registry& registry);

    /// Each item of a list of names.
    static std::vector<FieldName> parse_all(std::span<const Setting> items,
                                            const ipfix::Registry& registry);

    bool stands_for(ipfix::ElementId element) const {
        return std::ranges::count(elements, element) + std::ranges::count(reverse, element) != 0;
    }

    /// The first alternative that the layout has.
    const ipfix::Field* find_in(const ipfix::Layout& layout) const;
    const ipfix::Field* find_reverse_in(const ipfix::Layout& layout) const;
};

}  // namespace weir::record
