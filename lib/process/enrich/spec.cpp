#include "process/enrich/spec.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <string_view>

#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "process/common/conversion.hpp"
#include "process/common/syntax.hpp"
#include "record/list_kind.hpp"

namespace weir::process::enrich {
namespace {

using record::FieldName;

std::vector<Column> parse_columns(const Setting& list, const ipfix::Registry& registry,
                                  std::vector<FieldName>* in_options, bool are_added) {
    constexpr std::size_t most = 64;
    std::vector<Column> columns;
    for (const Setting& item : list.items()) {
        item.parse([&](std::string_view text) {
            const Assignment names = Assignment::parse(text);
            const FieldName field = FieldName::parse(names.to, registry);
            if (std::ranges::any_of(columns, [&](const Column& other) {
                    return other.field.elements == field.elements;
                })) {
                throw BadValue(field.text + " is listed twice");
            }
            const FieldName source =
                in_options == nullptr
                    ? field
                    : in_options->emplace_back(FieldName::parse(names.from, registry));
            if (are_added || !ipfix::is_address(source.type) || !ipfix::is_address(field.type)) {
                Conversion::check(source, field);
            }
            if (in_options != nullptr && source.type != field.type && ipfix::is_time(field.type)) {
                throw BadValue(
                    fmt::format("{} and {} are times of different forms", source.text, field.text));
            }
            if (in_options == nullptr && !field.known) {
                throw BadValue(fmt::format("the type of {} is unknown; name it in an element file",
                                           field.text));
            }
            columns.push_back({.name = std::string(names.from), .field = field});
        });
    }
    if (columns.empty() || columns.size() > most) {
        list.fail(fmt::format("'{}' needs 1 to {} fields", list.name, most));
    }
    return columns;
}

RouteColumn route_column_of(const Column& added) {
    constexpr std::array<std::string_view, 12> names{
        "as_path",   "communities", "extended_communities", "large_communities",
        "prefix",    "next_hop",    "route_distinguisher",  "prefix_length",
        "origin_as", "next_as",     "local_pref",           "med"};
    const auto* const found = std::ranges::find(names, added.name);
    if (found == names.end()) {
        throw BadValue(fmt::format("routes have no column {}{}", quote(added.name),
                                   suggestion(added.name, names)));
    }
    const auto column = static_cast<RouteColumn>(found - names.begin());
    const ipfix::Type type = added.field.type;
    const auto require = [&](bool fits, std::string_view what) {
        if (!fits) {
            throw BadValue(
                fmt::format("{} needs {}, which {} is not", added.name, what, added.field.text));
        }
    };
    if (column <= RouteColumn::large_communities) {
        const record::ListKind& usual = *record::kind_of_list(usual_list_of(column));
        const record::ListKind* const own = record::kind_of_list(added.field.elements.front());
        require(type == ipfix::Type::basic_list &&
                    (own == nullptr || (own->parts == usual.parts && own->width == usual.width)),
                "a list of its kind");
    } else if (column <= RouteColumn::next_hop) {
        require(ipfix::is_address(type), "an address");
    } else if (column == RouteColumn::route_distinguisher) {
        require(type == ipfix::Type::octet_array || type == ipfix::Type::unsigned64,
                "an octet array");
    } else {
        require(ipfix::is_unsigned(type) &&
                    (column == RouteColumn::prefix_length || ipfix::natural_length(type) >= 4),
                column == RouteColumn::prefix_length ? "an unsigned number"
                                                     : "an unsigned number of 32 bits or more");
    }
    return column;
}

}  // namespace

ipfix::ElementId usual_list_of(RouteColumn column) {
    constexpr std::array lists{ie::bgpDestinationAsPathList, ie::bgpDestinationCommunityList,
                               ie::bgpDestinationExtendedCommunityList,
                               ie::bgpDestinationLargeCommunityList};
    return lists.at(static_cast<u8>(column));
}

void Spec::parse_routes(const Setting& setting, const ipfix::Registry& registry) {
    setting.allow_only({"routes", "match", "add", "overwrite", "vpn"});
    routes = setting.require("routes").string();
    const Setting& match = setting.require("match");
    const std::vector<Column> keys = parse_columns(match, registry, nullptr, false);
    if (keys.size() != 1 || !ipfix::is_address(keys.front().field.type)) {
        match.fail(R"(routes are found by one address, such as "dst" or "src")");
    }
    prefix = keys.front();
    const Setting& add = setting.require("add");
    added = parse_columns(add, registry, nullptr, true);
    for (std::size_t index = 0; index < added.size(); ++index) {
        route_columns.push_back(
            blame(add.items()[index].where, [&] { return route_column_of(added[index]); }));
    }
    if (const Setting* vpn = setting.find("vpn"); vpn == nullptr || vpn->boolean()) {
        vrf_ids = {FieldName::parse("ingressVRFID", registry),
                   FieldName::parse("egressVRFID", registry)};
        option_keys = {vrf_ids.front()};
        option_values = {FieldName::parse("mplsVpnRouteDistinguisher", registry)};
    }
}

Spec::Spec(const Setting& setting, const ipfix::Registry& registry) {
    if (const Setting* found = setting.find("overwrite")) {
        overwrites = found->boolean();
    }
    if (setting.find("routes") != nullptr) {
        parse_routes(setting, registry);
        return;
    }
    const Setting* options = setting.find("options");
    if (options != nullptr && options->boolean()) {
        setting.allow_only({"options", "match", "add", "overwrite", "max_keys", "lifetime"});
    } else {
        setting.allow_only({"file", "options", "routes", "match", "add", "overwrite"});
        if (setting.find("file") == nullptr) {
            setting.fail("'enrich' needs a 'file', 'routes', or options = true");
        }
        file = setting.resolve(setting.require("file").string());
    }
    exact = parse_columns(setting.require("match"), registry, file ? nullptr : &option_keys, false);
    added = parse_columns(setting.require("add"), registry, file ? nullptr : &option_values, true);
    const auto is_address = [](const Column& column) {
        return ipfix::is_address(column.field.type);
    };
    const bool is_alone = std::ranges::count_if(exact, is_address) == 1;
    const auto last = std::ranges::find_if(exact.rbegin(), exact.rend(), [&](const Column& column) {
        return is_address(column) && (is_alone || !column.field.is_exporter);
    });
    if (file && last != exact.rend()) {
        prefix = *last;
        exact.erase(last.base() - 1);
    }
    if (const Setting* found = setting.find("max_keys")) {
        max_keys = found->integer(1, 500'000'000);
    }
    if (const Setting* found = setting.find("lifetime")) {
        lifetime = found->duration(second, 366 * day);
    }
}

std::string Spec::describe() const {
    const auto names = [](const std::vector<Column>& columns) {
        std::vector<std::string_view> texts;
        std::ranges::transform(
            columns, std::back_inserter(texts),
            [](const Column& column) -> std::string_view { return column.field.text; });
        return texts;
    };
    std::vector<std::string_view> keys = names(exact);
    if (prefix) {
        keys.emplace_back(prefix->field.text);
    }
    return fmt::format("enrich with [{}] by [{}] from {}", fmt::join(names(added), ", "),
                       fmt::join(keys, ", "),
                       file     ? file->string()
                       : routes ? "the routes " + *routes
                                : "the exporter's options");
}

}  // namespace weir::process::enrich
