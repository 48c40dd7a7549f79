#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "core/setting.hpp"
#include "record/field_name.hpp"

namespace weir::process::enrich {

/// A field of the records, and its name in the table.
struct Column {
    std::string name;
    record::FieldName field;
};

enum class RouteColumn : u8 {
    as_path,  // these four as in `routes::List`
    communities,
    extended_communities,
    large_communities,
    prefix,
    next_hop,
    route_distinguisher,
    prefix_length,
    origin_as,
    next_as,
    local_pref,
    med,
};

/// The list whose items such a column has, or for a field that has none of its own.
ipfix::ElementId usual_list_of(RouteColumn column);

/// An `enrich` step as configured.
struct Spec {
    /// Throws `ConfigError`.
    Spec(const Setting& setting, const ipfix::Registry& registry);

    std::string describe() const;

    // With neither of these, the exporters' options are the table.
    std::optional<std::filesystem::path> file;
    std::optional<std::string> routes;

    std::vector<Column> exact;
    std::optional<Column> prefix;
    std::vector<Column> added;
    bool overwrites = true;

    // For routes.
    std::vector<RouteColumn> route_columns;  // of each added field
    std::vector<record::FieldName> vrf_ids;  // the ingress and the egress; none without `vpn`

    // For options. With routes, they give the route distinguisher of each VRF.
    std::vector<record::FieldName> option_keys;
    std::vector<record::FieldName> option_values;
    u64 max_keys = 1'000'000;
    Millis lifetime = day;

private:
    void parse_routes(const Setting& setting, const ipfix::Registry& registry);
};

}  // namespace weir::process::enrich
