#include <fmt/format.h>

#include <ranges>

#include <set>
#include <utility>

#include "config/raw.hpp"
#include "config/sections.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

/// Visits each pipeline after those that feed it, which also finds circles.
class GraphParser {
public:
    GraphParser(const Setting& root, const Config& config) : config_(config) {
        for (const Setting& setting : root.items_of("pipelines")) {
            setting.allow_only({"name", "from", "steps", "to", "private"});
            const std::string name = parse_name(setting);
            if (!node_names_.add(name) || input_names_.find(name)) {
                setting.fail(
                    fmt::format("an input or another pipeline is named {} too", quote(name)));
            }
            nodes_.push_back({.name = name, .setting = &setting});
        }
    }

    std::vector<Pipeline> parse() && {
        for (Node& node : nodes_) {
            visit(node);
        }
        for (const Node& node : nodes_) {
            if (!node.feeds_another && node.setting->items_of("to").empty()) {
                node.setting->fail(
                    fmt::format("the records of pipeline {} go nowhere: give it a "
                                "'to', or name it in another's 'from'",
                                quote(node.name)));
            }
        }
        return std::move(sorted_);
    }

private:
    struct Node {
        std::string name;
        const Setting* setting = nullptr;
        bool entered = false;
        bool feeds_another = false;
        std::optional<std::size_t> position;
    };

    static void add_once(std::vector<std::size_t>& list, std::size_t index, const Setting& item) {
        if (std::ranges::count(list, index) != 0) {
            item.fail(quote(item.value) + " is listed twice, which would double its records");
        }
        list.push_back(index);
    }

    std::size_t visit(Node& node) {
        if (node.position) {
            return *node.position;
        }
        if (std::exchange(node.entered, true)) {
            node.setting->fail(fmt::format(
                "pipeline {} feeds itself, directly or through other pipelines", quote(node.name)));
        }
        Pipeline pipeline{.name = node.name, .where = node.setting->where};
        const Setting& from = node.setting->require("from");
        if (from.items().empty()) {
            from.fail("'from' is empty");
        }
        for (const Setting& item : from.items()) {
            add_feeder(pipeline, item);
        }
        for (const Setting& step : node.setting->items_of("steps")) {
            if (step.kind != Setting::Kind::group || step.children.size() != 1) {
                step.fail(
                    "each step is a group of its own with one setting: "
                    "( { select = \"...\"; }, { aggregate = { ... }; } )");
            }
            pipeline.steps.push_back(step.children.front());
        }
        for (const Setting& item : node.setting->items_of("to")) {
            if (const std::optional<std::size_t> group = group_names_.find(item.string())) {
                add_once(pipeline.to_groups, *group, item);
                std::ranges::copy(config_.groups[*group].members,
                                  std::back_inserter(pipeline.reaches));
                continue;
            }
            const std::optional<std::size_t> output = output_names_.find(item.string());
            if (!output) {
                item.fail(fmt::format("there is no output {}{}", quote(item.value),
                                      suggestion(item.value, names_of(config_.outputs))));
            }
            add_once(pipeline.to, *output, item);
            pipeline.reaches.push_back(*output);
        }
        if (const Setting* found = node.setting->find("private")) {
            pipeline.is_private = found->boolean();
        }
        sorted_.push_back(std::move(pipeline));
        return node.position.emplace(sorted_.size() - 1);
    }

    void add_feeder(Pipeline& pipeline, const Setting& item) {
        if (const std::optional<std::size_t> input = input_names_.find(item.string())) {
            add_once(pipeline.from_inputs, *input, item);
        } else if (const std::optional<std::size_t> feeder = node_names_.find(item.value)) {
            nodes_[*feeder].feeds_another = true;
            add_once(pipeline.from_pipelines, visit(nodes_[*feeder]), item);
        } else {
            std::vector<std::string_view> known = names_of(config_.inputs);
            std::ranges::copy(names_of(nodes_), std::back_inserter(known));
            item.fail(fmt::format("there is no input or pipeline {}{}", quote(item.value),
                                  suggestion(item.value, known)));
        }
    }

    const Config& config_;
    NameIndex input_names_{config_.inputs};
    NameIndex output_names_{config_.outputs};
    NameIndex group_names_{config_.groups};
    NameIndex node_names_;
    std::vector<Node> nodes_;
    std::vector<Pipeline> sorted_;
};

}  // namespace

std::vector<Pipeline> parse_pipelines(const Setting& root, const Config& config) {
    return GraphParser(root, config).parse();
}

void trace_sources(Config& config) {
    std::vector<std::set<std::size_t>> sources(config.pipelines.size());
    for (std::size_t index = 0; index < sources.size(); ++index) {
        Pipeline& pipeline = config.pipelines[index];
        sources[index].insert(pipeline.from_inputs.begin(), pipeline.from_inputs.end());
        for (const std::size_t feeder : pipeline.from_pipelines) {
            sources[index].insert(sources[feeder].begin(), sources[feeder].end());
        }
        pipeline.is_fed_by_kafka = std::ranges::any_of(sources[index], [&](std::size_t source) {
            return config.inputs[source].scheme == Scheme::kafka;
        });
        for (const std::size_t target : pipeline.reaches) {
            config.outputs[target].sources.insert(sources[index].begin(), sources[index].end());
        }
        for (const std::size_t target : pipeline.to) {
            config.outputs[target].is_named_alone = true;
        }
    }
    // A pipeline comes after those that feed it.
    for (Pipeline& pipeline : std::views::reverse(config.pipelines)) {
        const auto join = [](std::vector<std::size_t>& all, const std::vector<std::size_t>& more) {
            all.insert(all.end(), more.begin(), more.end());
        };
        std::vector<std::size_t>& all = pipeline.downstream;
        join(all, pipeline.reaches);
        std::ranges::sort(all);
        all.erase(std::ranges::unique(all).begin(), all.end());
        for (const std::size_t feeder : pipeline.from_pipelines) {
            join(config.pipelines[feeder].downstream, all);
        }
    }
    for (Output& output : config.outputs) {
        for (const std::size_t source : output.sources) {
            config.inputs[source].downstream.push_back(&output - config.outputs.data());
        }
        output.is_fed_by_kafka = std::ranges::any_of(output.sources, [&](std::size_t source) {
            return config.inputs[source].scheme == Scheme::kafka;
        });
        output.has_ipv6_input = std::ranges::any_of(output.sources, [&](std::size_t source) {
            const Input& input = config.inputs[source];
            return (input.transport == Transport::socket || input.transport == Transport::dpdk) &&
                   input.host.empty() && !input.endpoint.address.is_v4();
        });
        output.can_wait = std::ranges::all_of(output.sources, [&](std::size_t source) {
            return config.inputs[source].scheme == Scheme::file ||
                   config.inputs[source].scheme == Scheme::kafka;
        });
    }
    find_raw_pipelines(config);
}

/// RFC 6183 sections 9.1 and 9.2.
void check_protection(Config& config) {
    for (Output& output : config.outputs) {
        for (const std::size_t source : output.sources) {
            const Input& input = config.inputs[source];
            output.settings.tells_unprotected |= output.is_protected() && !input.is_protected();
            if (input.is_protected() && !output.is_protected() && output.scheme != Scheme::file &&
                !output.allows_cleartext) {
                throw ConfigError(
                    output.where,
                    fmt::format("output {} would send in clear text what input {} receives "
                                "under TLS; protect it too, or give it allow_cleartext = true",
                                quote(output.name), quote(input.name)));
            }
        }
    }
}

}  // namespace weir::config
