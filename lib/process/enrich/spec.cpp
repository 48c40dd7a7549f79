#include "process/enrich/spec.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <string_view>

#include "core/text.hpp"
#include "process/common/conversion.hpp"
#include "process/common/syntax.hpp"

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

}  // namespace

Spec::Spec(const Setting& setting, const ipfix::Registry& registry) {
    const Setting* options = setting.find("options");
    if (options != nullptr && options->boolean()) {
        setting.allow_only({"options", "match", "add", "overwrite", "max_keys", "lifetime"});
    } else {
        setting.allow_only({"file", "options", "match", "add", "overwrite"});
        if (setting.find("file") == nullptr) {
            setting.fail("'enrich' needs a 'file', or options = true");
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
    if (const Setting* found = setting.find("overwrite")) {
        overwrites = found->boolean();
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
                       fmt::join(keys, ", "), file ? file->string() : "the exporter's options");
}

}  // namespace weir::process::enrich
