#include "process/sample/selector.hpp"

#include <fmt/format.h>

#include <array>
#include <bit>
#include <cmath>
#include <optional>
#include <span>
#include <string_view>

#include "core/digest.hpp"
#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "process/common/waiting.hpp"

namespace weir::process::sample {
namespace {

constexpr u64 most = largest_uint(4);

u64 next_random(u64& state) {
    state += 0x9E3779B97F4A7C15;
    const u64 mixed = (state ^ state >> 30) * 0xBF58476D1CE4E5B9;
    const u64 again = (mixed ^ mixed >> 27) * 0x94D049BB133111EB;
    return again ^ again >> 31;
}

std::vector<std::string_view> settings_of(Method method) {
    std::vector<std::string_view> names{"method", "report"};
    if (method == Method::match) {
        names.emplace_back("filter");
        return names;
    }
    if (method != Method::time) {
        names.emplace_back("one_in");
    }
    if (method >= Method::n_of_n) {
        names.emplace_back("seed");
    }
    if (method == Method::hash) {
        names.emplace_back("keys");
    }
    const std::vector<std::string_view> instead =
        method == Method::n_of_n        ? std::vector<std::string_view>{"size", "population"}
        : method == Method::probability ? std::vector<std::string_view>{"probability"}
        : method == Method::hash        ? std::vector<std::string_view>{"range"}
                                        : std::vector<std::string_view>{"take", "skip"};
    names.insert(names.end(), instead.begin(), instead.end());
    return names;
}

}  // namespace

Selector::Selector(const Setting& setting, const ipfix::Registry& registry) {
    if (const Setting* found = setting.find("method")) {
        method = std::array{Method::count,       Method::time, Method::n_of_n,
                            Method::probability, Method::hash, Method::match}[found->choice(
            {"count", "time", "n_of_n", "probability", "hash", "match"})];
    }
    const Setting* one_in = setting.find("one_in");
    setting.allow_only(settings_of(method));
    for (const std::string_view other :
         {"take", "skip", "size", "population", "probability", "range"}) {
        if (const Setting* found = setting.find(other); found != nullptr && one_in != nullptr) {
            found->fail(
                fmt::format("'one_in' and '{}' both give the rate; use one of them", other));
        }
    }
    if (method == Method::match) {
        filter = filter::Filter::parse(setting.require("filter"), registry);
    }
    if (one_in != nullptr) {
        period_ = one_in->integer(1, most);
        probability_ = 1 / static_cast<double>(period_);
    } else {
        parse_share(setting);
    }
    const std::optional<record::Rate> stated = record::Rate::of(period_, size_);
    if (!stated) {
        setting.fail(fmt::format("the rate must be at least 1 in {}", most));
    }
    rate = *stated;
    if (method == Method::hash) {
        keys = parse_keys(setting, registry);
        size_ = one_in == nullptr ? size_ : (most + 1) / period_;
    }
    const Setting* given = setting.find("seed");
    seed = given != nullptr ? given->integer(0, most) : method == Method::hash ? 0 : secret();
    if (const Setting* found = setting.find("report")) {
        report_period = found->duration(10, day);
    }
}

void Selector::parse_share(const Setting& setting) {
    switch (method) {
    case Method::count:
        if (setting.find("take") == nullptr && setting.find("skip") == nullptr) {
            setting.fail("'sample' needs 'one_in', or 'take' and 'skip'");
        }
        size_ = setting.require("take").integer(1, most);
        period_ = size_ + setting.require("skip").integer(0, most - size_);
        break;
    case Method::time:
        size_ = setting.require("take").duration(1, day);
        period_ = size_ + setting.require("skip").duration(0, 30 * day);
        break;
    case Method::n_of_n:
        period_ = setting.require("population").integer(1, most);
        size_ = setting.require("size").integer(1, period_);
        break;
    case Method::probability:
        probability_ = setting.require("probability").real(1e-9, 1);
        period_ = 1'000'000'000;
        size_ = static_cast<u64>(std::llround(probability_ * 1e9));
        break;
    case Method::match:
        filter_text_ = printable(setting.require("filter").string());
        if (constexpr std::size_t longest = 1000; filter_text_.size() > longest) {
            setting.require("filter").fail(
                fmt::format("the filter is longer than the {} octets that fit into the step's "
                            "options record; move its lists to files",
                            longest));
        }
        break;
    case Method::hash:
        const Setting& range = setting.require("range");
        if (range.items().size() != 2) {
            range.fail("'range' must be [MIN, MAX]");
        }
        first_ = range.items()[0].integer(0, most);
        size_ = range.items()[1].integer(first_, most) - first_ + 1;
        period_ = most + 1;
    }
}

Progress Selector::start(u32 domain) const {
    u64 state = seed ^ u64 { domain } << 32;
    return {.random = next_random(state)};
}

bool Selector::selects(Progress& progress, u64 value) const {
    const auto draw_below = [&](u64 bound) {
        return static_cast<u64>(static_cast<u128>(next_random(progress.random)) * bound >> 64);
    };
    switch (method) {
    case Method::time:
        return value % period_ < size_;
    case Method::probability:
        return draw_below(period_) < size_;
    case Method::match:
        return value != 0;
    case Method::hash:
        return value - first_ < size_;
    default:
        break;
    }
    // For n out of N, each record has the chance that fills the sample exactly.
    const bool selected = method == Method::count
                              ? progress.position < size_
                              : draw_below(period_ - progress.position) < size_ - progress.taken;
    progress.taken += selected ? 1 : 0;
    if (++progress.position == period_) {
        progress.position = progress.taken = 0;
    }
    return selected;
}

void Selector::describe(record::RecordBuilder& report) const {
    report.add_number(ie::flowSelectorAlgorithm, 2, static_cast<u8>(method));
    switch (method) {
    case Method::count:
        report.add_number(ie::samplingFlowInterval, 8, size_);
        report.add_number(ie::samplingFlowSpacing, 8, period_ - size_);
        break;
    case Method::time:
        report.add_number(ie::flowSamplingTimeInterval, 8, size_ * 1000);
        report.add_number(ie::flowSamplingTimeSpacing, 8, (period_ - size_) * 1000);
        break;
    case Method::n_of_n:
        report.add_number(ie::samplingSize, 4, size_);
        report.add_number(ie::samplingPopulation, 4, period_);
        break;
    case Method::probability:
        report.add_number(ie::samplingProbability, 8, std::bit_cast<u64>(probability_));
        break;
    case Method::match:
        report.add_variable(ie::selectorName, as_bytes(filter_text_));
        break;
    case Method::hash:
        report.add_number(ie::hashInitialiserValue, 8, seed);
        for (const record::FieldName& key : keys) {
            for (const ipfix::ElementId element :
                 std::span(key.elements)
                     .first(ipfix::is_address(key.type) ? key.elements.size() : 1)) {
                report.add_number(
                    ie::hashFlowDomain, 2,
                    element.id | (element.enterprise == 0 ? 0 : ipfix::enterprise_bit));
            }
        }
        report.add_number(ie::hashSelectedRangeMin, 8, first_);
        report.add_number(ie::hashSelectedRangeMax, 8, first_ + size_ - 1);
        report.add_number(ie::hashOutputRangeMin, 8, 0);
        report.add_number(ie::hashOutputRangeMax, 8, most);
    }
}

std::string Selector::describe() const {
    if (filter) {
        return "sample what matches " + filter_text_;
    }
    constexpr std::array<std::string_view, 7> ways{
        "", "by count", "by time", "at random", "by chance", "", "by the hash of "};
    return fmt::format("sample {} in {} {}{}", rate.size, rate.population,
                       ways[static_cast<u8>(method)], keys.empty() ? "" : describe_fields(keys));
}

}  // namespace weir::process::sample
