#include "process/aggregate/spec.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <functional>
#include <set>

#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "process/aggregate/fields.hpp"
#include "record/sampling.hpp"
#include "record/value.hpp"

namespace weir::process::aggregate {
namespace {

using record::FieldName;

constexpr std::size_t max_fields = 64;

void parse_fields(const Setting& setting, const ipfix::Registry& registry, Spec& spec) {
    std::set<ipfix::ElementId> outputs;
    const auto claim = [&](const Setting& item, ipfix::ElementId element) {
        if (spec.composition != Composition::none &&
            (element == ie::flowStartMilliseconds || element == ie::flowEndMilliseconds)) {
            item.fail(
                fmt::format("{} holds the interval of an aggregate; for the times of its "
                            "flows, use \"min(flowStartMilliseconds) as "
                            "minFlowStartMilliseconds\" or the like",
                            registry.name_of(element)));
        }
        if (spec.scale && ipfix::states_rate(element)) {
            item.fail(registry.name_of(element) +
                      " would make a collector scale the counters a second time; remove it, or set "
                      "'scale = false'");
        }
        if (!outputs.insert(element).second) {
            item.fail(registry.name_of(element) +
                      " would be in each record twice; remove one, or "
                      "give the value another element with 'as'");
        }
    };
    for (const Setting& item : setting.require("keys").items()) {
        spec.keys.push_back(item.parse([&](auto& text) { return parse_key(text, registry); }));
        if (spec.keys.back().is_group && setting.find("groups") == nullptr) {
            item.fail("the key \"group\" needs 'groups'");
        }
        claim(item, spec.keys.back().field.elements.front());
    }
    for (const Setting& item : setting.require("values").items()) {
        spec.values.push_back(item.parse([&](auto& text) { return parse_value(text, registry); }));
        claim(item, spec.values.back().output);
    }
    if (outputs.empty() || outputs.size() > max_fields) {
        setting.fail(fmt::format("an aggregate needs 1 to {} keys and values", max_fields));
    }
}

void refuse(const Setting& setting, std::initializer_list<std::string_view> names,
            std::string_view because) {
    for (const std::string_view name : names) {
        if (const Setting* found = setting.find(name)) {
            found->fail(fmt::format("'{}' cannot be used with {}", name, because));
        }
    }
}

void parse_times(const Setting& setting, Spec& spec) {
    for (const auto& [name, timeout] :
         {std::pair("idle", &spec.idle), std::pair("active", &spec.active)}) {
        if (const Setting* found = setting.find(name)) {
            refuse(setting,
                   {"interval", "distribution", "top", "max_intervals", "max_exporter_intervals",
                    "persist"},
                   "timeouts");
            spec.composition = Composition::timeouts;
            *timeout = found->duration(1, 366 * day);
        }
    }
    if (const Setting* interval = setting.find("interval");
        interval != nullptr && equal_ignoring_case(interval->value, "none")) {
        refuse(setting, {"grace", "distribution", "clock", "persist"}, "interval = \"none\"");
        spec.composition = Composition::none;
    } else if (interval != nullptr) {
        spec.interval = interval->duration(1, 366 * day);
    }
    if (const Setting* found = setting.find("grace")) {
        spec.grace = found->duration(0, 366 * day);
    }
    if (const Setting* found = setting.find("persist")) {
        spec.persist = found->duration(100, 366 * day);
    }
    if (const Setting* found = setting.find("lifetime")) {
        spec.lifetime = found->duration(1, 366 * day);
    }
    if (const Setting* found = setting.find("distribution")) {
        spec.distribution = static_cast<Distribution>(
            1 + found->choice({"start", "end", "mid", "uniform", "proportional"}));
    }
    if (const Setting* found = setting.find("clock")) {
        spec.by_arrival = found->choice({"flow", "arrival"}) == 1;
    }
}

void parse_top(const Setting& setting, const ipfix::Registry& registry, Spec& spec) {
    const Setting* by = setting.find("top_by");
    if (by == nullptr && setting.find("top") == nullptr) {
        return;
    }
    const Setting& top = setting.require("top");
    spec.top = top.integer(1, 10'000);
    if (by != nullptr) {
        const ipfix::ElementId element =
            FieldName::parse_all({by, 1}, registry).front().elements.front();
        spec.top_by = static_cast<std::size_t>(
            std::ranges::find(spec.values, element, &Value::output) - spec.values.begin());
    }
    constexpr std::array ranking{Function::sum, Function::max, Function::distinct};
    if (spec.top_by >= spec.values.size() ||
        std::ranges::count(ranking, spec.values[spec.top_by].function) == 0) {
        (by != nullptr ? *by : top)
            .fail(
                "'top_by' must be the element of a sum, a maximum or a distinct count among the "
                "'values'");
    }
}

void parse_groups(const Setting& setting, const ipfix::Registry& registry, Spec& spec) {
    std::vector<net::PrefixMap::Entry> entries;
    std::set<std::pair<net::Address, unsigned>> seen;
    for (const Setting& group : setting.items_of("groups")) {
        group.allow_only({"name", "exporters"});
        for (const Setting& item : group.require("exporters").items()) {
            const net::Prefix prefix = item.parse(net::Prefix::parse);
            if (!seen.emplace(prefix.first(), prefix.length).second) {
                item.fail(quote(item.value) + " is in the groups twice");
            }
            entries.push_back({.prefix = prefix, .value = static_cast<u32>(spec.groups.size())});
        }
        // Refuses what is no string of IPFIX.
        group.require("name").parse(std::bind_front(
            record::encode_value, FieldName::parse("observationDomainName", registry)));
        if (spec.groups.emplace_back(group.require("name").string()).size() > 255) {
            group.fail("the name of a group has at most 255 octets");
        }
    }
    spec.group_of = net::PrefixMap(entries);
}

void parse_points(const Setting& setting, const ipfix::Registry& registry, Spec& spec) {
    const Setting* points = setting.find("observation_points");
    if (points == nullptr || (points->kind == Setting::Kind::boolean && !points->boolean())) {
        refuse(setting, {"max_points"}, "aggregates without 'observation_points'");
        return;
    }
    spec.point_fields = {spec.exporter, FieldName::domain(registry)};
    for (const FieldName& name : FieldName::parse_all(
             points->kind == Setting::Kind::boolean ? std::span<const Setting>() : points->items(),
             registry)) {
        if (!ipfix::is_unsigned(name.type) ||
            spec.point_fields.size() == 2 + Spec::most_point_fields) {
            points->fail(fmt::format("'observation_points' takes up to {} unsigned fields",
                                     Spec::most_point_fields));
        }
        spec.point_fields.push_back(name);
    }
    if (const Setting* found = setting.find("max_points")) {
        spec.max_points = found->integer(1, 1000);
    }
}

Digest meaning_of(Setting setting) {
    std::erase_if(setting.children, [](const Setting& each) {
        return each.name.starts_with("max_") || each.name.starts_with("top") ||
               each.name == "grace" || each.name == "lifetime" || each.name == "persist";
    });
    return setting.digest();
}

}  // namespace

Spec Spec::parse(const Setting& setting, const ipfix::Registry& registry) {
    setting.allow_only({"keys",
                        "values",
                        "interval",
                        "grace",
                        "distribution",
                        "scale",
                        "clock",
                        "max_keys",
                        "max_memory",
                        "max_intervals",
                        "max_exporter_intervals",
                        "idle",
                        "active",
                        "lifetime",
                        "top",
                        "top_by",
                        "groups",
                        "observation_points",
                        "max_points",
                        "missing",
                        "persist"});
    Spec spec{.exporter = FieldName::parse("exporter", registry), .meaning = meaning_of(setting)};
    if (const Setting* found = setting.find("scale")) {
        spec.scale = found->boolean();
    }
    if (const Setting* found = setting.find("missing")) {
        spec.takes_missing_for_zero = found->choice({"drop", "zero"}) == 1;
    }
    parse_times(setting, spec);
    parse_fields(setting, registry, spec);
    parse_top(setting, registry, spec);
    parse_groups(setting, registry, spec);
    parse_points(setting, registry, spec);
    if (const Setting* found = setting.find("max_keys")) {
        spec.max_keys = found->integer(1, 500'000'000);
    }
    if (const Setting* found = setting.find("max_memory")) {
        spec.max_memory = found->size(u64{1} << 20, u64{1} << 42);
    }
    if (const Setting* found = setting.find("max_intervals")) {
        // Whoever sets it may do so for a single exporter.
        spec.max_intervals = spec.max_exporter_intervals = spec.most_parts =
            found->integer(1, 65536);
    }
    if (const Setting* found = setting.find("max_exporter_intervals")) {
        spec.max_exporter_intervals = found->integer(1, 65536);
    }
    return spec;
}

std::string Spec::describe() const {
    std::vector<std::string_view> key_texts;
    std::vector<std::string_view> value_texts;
    std::ranges::transform(keys, std::back_inserter(key_texts), &Key::text);
    std::ranges::transform(values, std::back_inserter(value_texts), &Value::text);
    const std::string when = composition == Composition::none ? "until the end"
                             : composition == Composition::intervals
                                 ? "every " + format_duration(interval)
                                 : fmt::format("until idle for {} or active for {}",
                                               format_duration(idle), format_duration(active));
    return fmt::format("aggregate [{}] by [{}] {}{}", fmt::join(value_texts, ", "),
                       fmt::join(key_texts, ", "), when,
                       top == 0 ? "" : fmt::format(", the top {}", top));
}

}  // namespace weir::process::aggregate
