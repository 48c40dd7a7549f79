// What is worth a warning once the steps of a configuration are known.
#include <fmt/format.h>

#include <cmath>
#include <map>
#include <set>

#include "core/text.hpp"
#include "runtime/reload/compiled_config.hpp"

namespace weir::runtime {
namespace {

using Rates = std::set<std::pair<u32, u32>>;

/// A router's own rate is not known yet, and the worst is that it has none.
void add_rates_of(const collect::Settings& input, Rates& rates) {
    const auto add = [&](const collect::Policy& policy) {
        rates.emplace(policy.sampling_override.value_or(policy.sampling_default.value_or(1)), 1);
    };
    add(input.policy);
    std::ranges::for_each(input.rules, add, &collect::Rule::policy);
}

double rounding_error(record::Rate rate) {
    return std::abs((rate.whole() / rate.one_in()) - 1);
}

}  // namespace

void CompiledConfig::warn_of_rounded_rates() {
    constexpr double tolerance = 0.001;
    constexpr std::size_t most_rates = 1024;
    std::vector<Rates> leaving(config.pipelines.size());
    std::map<std::size_t, record::Rate> worst;  // by output
    for (std::size_t index = 0; index < leaving.size(); ++index) {
        const config::Pipeline& pipeline = config.pipelines[index];
        Rates entering;
        for (const std::size_t input : pipeline.from_inputs) {
            add_rates_of(config.inputs[input].settings, entering);
        }
        for (const std::size_t feeder : pipeline.from_pipelines) {
            entering.insert(leaving[feeder].begin(), leaving[feeder].end());
        }
        for (const auto& [population, size] : entering) {
            record::Rate rate{.population = population, .size = size};
            std::ranges::for_each(steps[index],
                                  [&](const auto& step) { rate = step->rate_after(rate); });
            if (leaving[index].size() < most_rates) {
                leaving[index].emplace(rate.population, rate.size);
            }
            for (const std::size_t output : pipeline.reaches) {
                worst[output] = std::ranges::max(worst[output], rate, {}, rounding_error);
            }
        }
    }
    for (const auto& [index, rate] : worst) {
        const config::Output& output = config.outputs[index];
        if (rounding_error(rate) > tolerance && !is_text(output.settings.format) &&
            !output.is_raw() && output.settings.format != exporting::Format::netflow5 &&
            output.settings.sampling != exporting::SamplingMode::scaled) {
            config.warnings.push_back(
                fmt::format("{}: collectors behind output {} read a sampling rate of {} in {} as 1 "
                            "in {}, which is off by {:.2f}%, or less if the router samples too; "
                            "sampling = \"scaled\" is exact",
                            output.where.text(), quote(output.name), rate.size, rate.population,
                            rate.whole(), 100 * rounding_error(rate)));
        }
    }
}

void CompiledConfig::warn_of_unspoofed_copies() {
    for (const config::Output& output : config.outputs) {
        if (output.is_raw() && output.settings.origin == exporting::OriginMode::options) {
            config.warnings.push_back(fmt::format(
                "{}: behind the raw output {}, a collector sees all routers as one exporter, and "
                "may decode one router's flows with another's template; give the output origin = "
                "\"spoof\", or \"none\" if it gets only sFlow or one router",
                output.where.text(), quote(output.name)));
        }
    }
}

void CompiledConfig::warn_of_open_customers() {
    // Whether the options records that enter a pipeline can reach an output.
    std::vector<bool> exposes(config.pipelines.size());
    for (std::size_t index = exposes.size(); index-- > 0;) {
        const config::Pipeline& pipeline = config.pipelines[index];
        const bool sends_options = std::ranges::any_of(pipeline.reaches, [&](std::size_t output) {
            return config.outputs[output].settings.options != exporting::OptionsMode::none;
        });
        exposes[index] = (exposes[index] || sends_options) && !is_private[index] &&
                         std::ranges::all_of(steps[index], &process::Step::passes_options);
        for (const std::size_t feeder : pipeline.from_pipelines) {
            exposes[feeder] = exposes[feeder] || exposes[index];
        }
    }
    for (std::size_t index = 0; index < exposes.size(); ++index) {
        const config::Pipeline& pipeline = config.pipelines[index];
        if (is_private_by_reload_[index]) {
            config.warnings.push_back(
                fmt::format("{}: pipeline {} stays private only until the next start; give it "
                            "'private = true', or 'private = false'",
                            pipeline.where.text(), quote(pipeline.name)));
        } else if (looks_like_customer_[index] && exposes[index] && !pipeline.is_private) {
            config.warnings.push_back(fmt::format(
                "{}: pipeline {} looks like a customer's but is not private, so it gets every "
                "router's options records, "
                "such as interface descriptions; give it 'private = true', or 'private = false'",
                pipeline.where.text(), quote(pipeline.name)));
        }
    }
}

void CompiledConfig::warn_of_delayed_commits() {
    for (const config::Pipeline& pipeline : config.pipelines) {
        for (const Setting& step : pipeline.steps) {
            if (const Setting* persist = step.name == "aggregate" ? step.find("persist") : nullptr;
                persist != nullptr && pipeline.is_fed_by_kafka && !are_commits_prompt) {
                config.warnings.push_back(
                    persist->where.text() +
                    ": 'persist' saves these intervals only when Weir stops, and a crash may count "
                    "them twice, because a step without 'persist' delays the commits of a Kafka "
                    "input");
            }
        }
    }
}

}  // namespace weir::runtime
