#include "app/query/question.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include "app/query/table.hpp"
#include "core/text.hpp"
#include "format/csv/csv_dialect.hpp"
#include "format/json/text_value.hpp"
#include "ipfix/element_file.hpp"
#include "process/aggregate/aggregate.hpp"
#include "process/aggregate/fields.hpp"
#include "process/select/filter.hpp"
#include "process/select/select.hpp"
#include "record/literal.hpp"

namespace weir::app::query {
namespace {

using namespace process::aggregate;
using record::FieldName;

/// Calls `take` for each item between commas, but those of "bin(dport, 1024)" part nothing.
template <class Take>
void for_each_item(const char* option, const std::vector<std::string>& lists, const Take& take) {
    constexpr std::size_t most_items = 64;
    std::size_t count = 0;
    for (const std::string_view list : lists) {
        int depth = 0;
        for (std::size_t start = 0, at = 0; at <= list.size(); ++at) {
            if (at < list.size() && (list[at] != ',' || depth > 0)) {
                depth += list[at] == '(' ? 1 : list[at] == ')' ? -1 : 0;
            } else if (++count > most_items) {
                throw ConfigError({.file = option},
                                  fmt::format("the list has over {} fields", most_items));
            } else {
                blame({.file = option}, [&] { take(trim(list.substr(start, at - start))); });
                start = at + 1;
            }
        }
    }
}

Millis parse_time(const char* option, const std::string& text) {
    constexpr u64 year_10000 = 253'402'300'800;
    return blame({.file = option}, [&] {
        const std::optional<u64> seconds = parse_unsigned(text);
        if (seconds >= year_10000) {
            throw BadValue(
                quote(text) +
                " is too far in the future; a plain number is read as seconds since 1970");
        }
        if (seconds && text.size() == std::string_view("20260131").size()) {
            throw BadValue(quote(text) +
                           " would be read as seconds since 1970; write a date as 2026-01-31");
        }
        return seconds ? *seconds * second : record::time_literal(text, 1'000'000);
    });
}

void add_key(std::string_view text, const ipfix::Registry& registry, Spec& spec) {
    Key key = parse_key(text, registry, FieldName::parse_either_end);
    if (key.is_group) {
        throw BadValue(
            "'group' cannot be a key of a query; it needs the 'groups' of an aggregate step");
    }
    for (const Key& earlier : spec.keys) {
        if (std::ranges::find_first_of(earlier.field.elements, key.field.elements) !=
            earlier.field.elements.end()) {
            throw BadValue(fmt::format("{} and {} cannot both be keys, as they name the same field",
                                       quote(earlier.text), quote(text)));
        }
    }
    spec.keys.push_back(std::move(key));
}

/// Each sum gets an element of its own, so that none is too narrow or is taken already.
void add_sum(std::string_view text, const ipfix::Registry& registry, Spec& spec) {
    constexpr u32 reserved_enterprise = 0xFFFFFFFF;
    const std::string name(text == "flows" && registry.find(text) == nullptr ? "deltaFlowCount"
                                                                             : text);
    if (const FieldName field = FieldName::parse(name, registry);
        field.known && !ipfix::is_unsigned(field.type)) {
        throw BadValue(quote(text) + " is not an unsigned number, so it has no sum");
    }
    Value value = parse_value(name, registry);
    if (value.function != Function::sum) {
        value = parse_value("sum(" + name + ")", registry);
    }
    value.text = text;
    value.output = {.enterprise = reserved_enterprise, .id = static_cast<u16>(spec.values.size())};
    value.output_type = ipfix::Type::unsigned64;
    spec.values.push_back(std::move(value));
}

Spec parse_sums(const QueryOptions& options, const ipfix::Registry& registry, u32 lanes) {
    const auto memory = static_cast<u64>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
    Spec spec{.composition = Composition::none,
              .takes_missing_for_zero = true,
              .top = options.top == 0 ? ~std::size_t{0} : options.top,
              .is_ranking = true,
              .exporter = FieldName::parse("exporter", registry),
              .max_keys = 500'000'000,
              .max_memory = memory / 2 / lanes};
    for_each_item("--by", options.by, [&](auto text) { add_key(text, registry, spec); });
    for_each_item(
        "--sum",
        options.sum.empty() ? std::vector<std::string>{"bytes,packets,flows"} : options.sum,
        [&](auto text) { add_sum(text, registry, spec); });
    return spec;
}

std::vector<FieldName> columns_of(const Spec& spec) {
    std::vector<FieldName> columns;
    for (const Key& key : spec.keys) {
        columns.emplace_back(key.field).text = key.text;
    }
    for (const Value& value : spec.values) {
        columns.push_back(
            {.text = value.text, .elements = {value.output}, .type = value.output_type});
    }
    return columns;
}

}  // namespace

Question::Question(const QueryOptions& options, u32 lanes)
    : dialect(options.format == "csv"    ? format::csv_dialect
              : options.format == "json" ? format::json_dialect
                                         : Table::dialect) {
    for (const std::string& path : options.elements) {
        blame({.file = "--elements"}, [&] { ipfix::load_elements(path, registry); });
    }
    scope.from = options.from ? parse_time("--from", *options.from) : 0;
    scope.to = options.to ? parse_time("--to", *options.to) : never;
    if (scope.from >= scope.to) {
        throw ConfigError("--to must be later than --from");
    }
    if (options.filter) {
        select = process::make_select({.kind = Setting::Kind::string,
                                       .name = "select",
                                       .value = *options.filter,
                                       .where = {.file = "--filter"}},
                                      registry);
        scope.add_hosts(select->only_filter()->guards());
    }
    if (!options.by.empty() || !options.sum.empty()) {
        sums = parse_sums(options, registry, lanes);
        sums->counts_from = scope.from;
        aggregate = process::make_aggregate_step(*sums);
        columns = columns_of(*sums);
    } else if (!options.columns.empty()) {
        for_each_item("--columns", options.columns,
                      [this](auto text) { columns.push_back(FieldName::parse(text, registry)); });
    } else if (!dialect.is_json) {
        columns = format::default_columns(registry);
    }
}

}  // namespace weir::app::query
