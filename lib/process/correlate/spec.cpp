#include "process/correlate/spec.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <string_view>

#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "process/common/syntax.hpp"
#include "record/value.hpp"

namespace weir::process::correlate {
namespace {

using record::FieldName;

constexpr std::array<std::string_view, 6> metric_names{"delay",        "delay_variation", "jitter",
                                                       "interarrival", "difference",      "ratio"};

std::string_view usual_element(Metric metric, const FieldName* counter) {
    if (metric == Metric::difference) {
        return counter->stands_for(ie::octetDeltaCount)    ? "droppedOctetDeltaCount"
               : counter->stands_for(ie::packetDeltaCount) ? "droppedPacketDeltaCount"
                                                           : "";
    }
    return metric == Metric::delay    ? "pathDelayMeanDeltaMicroseconds"
           : metric == Metric::jitter ? "rfc3550JitterMicroseconds"
                                      : "";
}

u64 unit_of(std::string_view element) {
    return element.ends_with("Nanoseconds")    ? 1
           : element.ends_with("Milliseconds") ? 1'000'000
           : element.ends_with("Seconds")      ? 1'000'000'000
                                               : 1'000;
}

Value parse_value(std::string_view text, const ipfix::Registry& registry,
                  std::vector<FieldName>& counters) {
    const auto [what, named, has_as] = Assignment::parse(text);
    const auto [function, argument] = Call::parse(what);
    const auto* name = std::ranges::find(metric_names, function.empty() ? argument : function);
    Value value{.metric = static_cast<Metric>(name - metric_names.begin()),
                .counter = counters.size()};
    const bool has_counter = value.metric >= Metric::difference;
    if (name == metric_names.end() || has_counter == function.empty()) {
        throw BadValue(quote(what) +
                       " is none of delay, delay_variation, jitter, interarrival, "
                       "difference(FIELD) and ratio(FIELD)");
    }
    if (has_counter &&
        !ipfix::is_unsigned(counters.emplace_back(FieldName::parse(argument, registry)).type)) {
        throw BadValue(quote(argument) + " is not a counter");
    }
    const std::string_view element =
        has_as ? named : usual_element(value.metric, has_counter ? &counters.back() : nullptr);
    if (element.empty()) {
        throw BadValue(fmt::format(
            "IANA has no element for {0}; name one, as in \"{0} as 32473/1\"", printable(what)));
    }
    const FieldName output = FieldName::parse(element, registry);
    value.element = output.elements.front();
    value.type = output.known                    ? output.type
                 : value.metric == Metric::ratio ? ipfix::Type::float64
                                                 : ipfix::Type::signed64;
    value.unit = has_counter ? 1 : unit_of(registry.name_of(value.element));
    if (!record::is_number(value.type)) {
        throw BadValue(quote(element) + " is not a number");
    }
    return value;
}

}  // namespace

Spec::Spec(const Setting& setting, const ipfix::Registry& registry)
    : waiting(Waiting::parse(setting, registry, 10 * second,
                             {"ingress", "egress", "values", "series", "lifetime", "pass"})),
      series(FieldName::parse_all(setting.items_of("series"), registry)) {
    const Setting& list = setting.require("values");
    std::vector<std::string_view> texts;
    for (const Setting& item : list.items()) {
        const Value value = item.parse(
            [&](std::string_view text) { return parse_value(text, registry, counters); });
        if (std::ranges::count(values, value.element, &Value::element) != 0) {
            item.fail(registry.name_of(value.element) + " would be in each record twice");
        }
        values.push_back(value);
        texts.emplace_back(item.value);
    }
    if (values.empty() || values.size() > most_values) {
        list.fail(fmt::format("'values' needs 1 to {} items", most_values));
    }
    const bool needs_pairs = std::ranges::any_of(
        values, [](const Value& value) { return value.metric != Metric::interarrival; });
    if (needs_pairs || setting.find("ingress") != nullptr) {
        ingress = filter::Filter::parse(setting.require("ingress"), registry);
    }
    if (ingress || setting.find("egress") != nullptr) {
        egress = filter::Filter::parse(setting.require("egress"), registry);
    }
    if (const Setting* found = setting.find("lifetime")) {
        lifetime = found->duration(1, day);
    }
    if (const Setting* found = setting.find("pass")) {
        passes_all = found->choice({"all", "results"}) == 0;
    }
    waiting.waits_for_window = ingress.has_value();
    description = fmt::format("correlate [{}]", fmt::join(texts, ", "));
    if (ingress) {
        description += fmt::format(" by {} within {}", describe_fields(waiting.keys),
                                   format_duration(waiting.window));
    }
}

}  // namespace weir::process::correlate
