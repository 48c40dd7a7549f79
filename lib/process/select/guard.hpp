#pragma once

#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "record/field_name.hpp"

namespace weir::process::filter {

/// Something that holds of every record which matches a filter, and that an index can look up: one
/// of a few fields has a value in one of a few ranges.
struct Guard {
    enum class Kind : u8 { number, address, text };

    struct Exporter {
        record::FieldName field;
        u128 address;
    };

    struct Term {
        record::FieldName field;
        Kind kind;
        std::vector<std::pair<u128, u128>> keys;  // the first and last of each range
        std::optional<Exporter> exporter;  // the only one that counts; then keys have 32 bits
    };

    std::vector<Term> terms;

    template <class Ranges>
    static Guard of(const record::FieldName& field, Kind kind, const Ranges& ranges) {
        Term term{.field = field, .kind = kind};
        for (const auto& [first, last] : ranges) {
            term.keys.emplace_back(first, last);
        }
        return {.terms = {std::move(term)}};
    }

    /// For guards that all hold. Routers use the same numbers for their interfaces, so an index
    /// can tell those apart only together with the exporter.
    static void tie_to_exporter(std::span<Guard> guards);

    /// Different texts may share a key.
    static u64 key_of(Bytes text);

    /// Whether it tells kinds of traffic apart, such as protocols, rather than whose traffic it is.
    bool is_about_kind() const;

    /// Equal guards have the same.
    u64 fingerprint() const;
};

}  // namespace weir::process::filter
