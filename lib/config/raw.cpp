#include "config/raw.hpp"

#include <fmt/format.h>

#include <utility>

#include "core/text.hpp"

namespace weir::config {
namespace {

void check_sources(const Config& config, const Output& output) {
    for (const std::size_t source : output.sources) {
        const Input& input = config.inputs[source];
        if (input.scheme != Scheme::udp && input.scheme != Scheme::file) {
            throw ConfigError(
                output.where,
                fmt::format("the raw output {} copies the datagrams of UDP inputs and "
                            "captures, and input {} is neither",
                            quote(output.name), quote(input.name)));
        }
    }
}

void check_group(const Config& config, const Group& group) {
    const Output& first = config.outputs[group.members.front()];
    for (const std::size_t member : group.members) {
        if (const Output& output = config.outputs[member]; output.is_raw() != first.is_raw()) {
            throw ConfigError(
                output.where,
                fmt::format("either all members of group {} are raw or none, but {} and {} differ",
                            quote(group.name), quote(first.name), quote(output.name)));
        }
    }
    for (const Setting& field : group.by) {
        if (first.is_raw() && trim(field.string()) != "exporter") {
            field.fail(
                "a group of raw outputs balances only by \"exporter\", whose templates and "
                "data must reach the same collector");
        }
    }
}

void take_filters(Pipeline& pipeline, const Output& raw) {
    if (pipeline.is_private.value_or(false)) {
        throw ConfigError(
            pipeline.where,
            fmt::format("the raw output {} gets whole datagrams, so pipeline {} cannot "
                        "be private",
                        quote(raw.name), quote(pipeline.name)));
    }
    for (const Setting& step : pipeline.steps) {
        if (step.name != "select") {
            step.fail(
                fmt::format("the raw output {} copies datagrams as they came, so no {} can "
                            "come before it; only 'select' by exporter, domain and protocol",
                            quote(raw.name), quote(step.name)));
        }
        if (pipeline.has_records) {
            step.fail(
                fmt::format("this would select both records and, for the raw output {}, whole "
                            "datagrams; give that output a pipeline of its own",
                            quote(raw.name)));
        }
    }
    pipeline.datagram_filters = std::exchange(pipeline.steps, {});
}

}  // namespace

void find_raw_pipelines(Config& config) {
    const auto is_raw = [&](std::size_t output) { return config.outputs[output].is_raw(); };
    for (const Output& output : config.outputs) {
        if (output.is_raw()) {
            check_sources(config, output);
        }
        if (output.is_raw() && output.transport == Transport::dpdk) {
            ++config.ports[output.port].raw_outputs;
        }
    }
    for (const Group& group : config.groups) {
        check_group(config, group);
    }
    for (Pipeline& pipeline : config.pipelines) {
        const auto raw = std::ranges::find_if(pipeline.downstream, is_raw);
        if (raw != pipeline.downstream.end()) {
            pipeline.has_datagrams = true;
            pipeline.has_records = !std::ranges::all_of(pipeline.downstream, is_raw);
            take_filters(pipeline, config.outputs[*raw]);
        }
    }
}

bool is_only_replicated(const Config& config, std::size_t input) {
    const std::vector<std::size_t>& outputs = config.inputs[input].downstream;
    return !outputs.empty() && std::ranges::all_of(outputs, [&](std::size_t output) {
        return config.outputs[output].is_raw();
    });
}

}  // namespace weir::config
