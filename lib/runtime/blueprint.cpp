#include "runtime/blueprint.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "core/text.hpp"
#include "ipfix/element_file.hpp"
#include "process/steps.hpp"

namespace weir::runtime {
namespace {

bool hide_alike(const record::Disguise& one, const record::Disguise& other) {
    const auto show_alike = [&](std::string_view address) {
        const record::Origin origin{.exporter = net::Endpoint::parse(address, 1)};
        return one.origin(origin) == other.origin(origin);
    };
    constexpr Millis any_time = 1'777'777'777'777;
    return show_alike("255.255.255.255") &&
           show_alike("[ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff]") &&
           one.time(any_time) == other.time(any_time);
}

void join(const record::Disguise*& joined, const record::Disguise* further, const Location& where) {
    if (joined != nullptr && further != nullptr && !hide_alike(*joined, *further)) {
        throw ConfigError(where,
                          "records that were anonymized in different ways meet here, and only one "
                          "way can hide their origins and times; give each an output of its own");
    }
    joined = joined != nullptr ? joined : further;
}

}  // namespace

Blueprint::Blueprint(const std::filesystem::path& path) : config(config::Config::load(path)) {
    for (const Setting& file : config.element_files) {
        file.parse(
            [&](const std::string& name) { ipfix::load_elements(file.resolve(name), registry); });
    }
    for (const config::Pipeline& pipeline : config.pipelines) {
        auto& compiled = steps.emplace_back();
        for (const Setting& setting : pipeline.steps) {
            compiled.push_back(process::make_step(setting, registry));
        }
    }
    for (const config::Group& group : config.groups) {
        group_keys.push_back(group.by.empty()
                                 ? std::vector{record::FieldName::parse("exporter", registry)}
                                 : record::FieldName::parse_all(group.by, registry));
    }
    for (const config::Output& output : config.outputs) {
        output_keys.push_back(record::FieldName::parse_all(output.kafka.by, registry));
    }
    follow_disguises();
    plan_distributions();
}

/// Where paths join, one that has a disguise lends it to the others.
void Blueprint::follow_disguises() {
    output_disguises.resize(config.outputs.size());
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        const record::Disguise* disguise = nullptr;
        for (const std::size_t feeder : config.pipelines[index].from_pipelines) {
            join(disguise, step_disguises[feeder].back(), config.pipelines[index].where);
        }
        auto& along = step_disguises.emplace_back(1, disguise);
        for (const auto& step : steps[index]) {
            along.push_back(step->follow(along.back()));
        }
        for (const std::size_t output : config.pipelines[index].reaches) {
            join(output_disguises[output], along.back(), config.outputs[output].where);
        }
    }
}

void Blueprint::plan_distributions() {
    const std::size_t inputs = config.inputs.size();
    const std::size_t pipelines = config.pipelines.size();
    std::vector<std::vector<std::size_t>> takers(inputs + pipelines);
    std::vector<std::set<std::size_t>> reach(pipelines);  // the outputs that each feeds in the end
    for (std::size_t index = pipelines; index-- > 0;) {
        const config::Pipeline& pipeline = config.pipelines[index];
        reach[index].insert(pipeline.reaches.begin(), pipeline.reaches.end());
        for (const std::size_t input : pipeline.from_inputs) {
            takers[input].push_back(index);
        }
        for (const std::size_t feeder : pipeline.from_pipelines) {
            takers[inputs + feeder].push_back(index);
            reach[feeder].insert(reach[index].begin(), reach[index].end());
        }
    }
    is_private.resize(pipelines);
    for (std::vector<std::size_t>& siblings : takers) {
        std::ranges::reverse(siblings);
        std::vector<const process::filter::Filter*> filters;
        std::ranges::transform(siblings, std::back_inserter(filters), [&](std::size_t index) {
            return steps[index].empty() ? nullptr : steps[index].front()->only_filter();
        });
        process::distribute::Plan& plan = distributions.emplace_back(filters);
        plan.needs_arrival = std::ranges::any_of(siblings, [&](const std::size_t& index) {
            return plan.branches[&index - siblings.data()].guard &&
                   (steps[index].size() > 1 || !takers[inputs + index].empty());
        });
        std::vector<std::size_t> customers;
        std::ranges::copy_if(siblings, std::back_inserter(customers),
                             [&](const std::size_t& index) {
                                 return plan.branches[&index - siblings.data()].selects_by_owner();
                             });
        if (std::ranges::any_of(customers, [&](std::size_t index) {
                return reach[index] != reach[customers.front()];
            })) {
            std::ranges::for_each(customers, [&](std::size_t index) { is_private[index] = true; });
        }
    }
    for (std::size_t feeder = 0; feeder < takers.size(); ++feeder) {
        for (std::size_t branch = 0; branch < takers[feeder].size(); ++branch) {
            const std::size_t index = takers[feeder][branch];
            is_private[index] = config.pipelines[index].is_private.value_or(is_private[index]);
            distributions[feeder].branches[branch].is_private = is_private[index];
        }
    }
}

std::string Blueprint::describe() const {
    const auto link = [&](const config::Link& each) {
        const bool via = each.transport == config::Transport::dpdk;
        return fmt::format("{} ({}{})", each.name, printable(each.url),
                           via ? " via " + config.ports[each.port].name : "");
    };
    std::string text;
    for (const config::Port& port : config.ports) {
        text += fmt::format("port {} ({})\n", port.name, printable(port.device));
    }
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        const config::Pipeline& pipeline = config.pipelines[index];
        text +=
            fmt::format("pipeline {}{}\n", pipeline.name, is_private[index] ? " (private)" : "");
        for (const std::size_t input : pipeline.from_inputs) {
            text += fmt::format("  <- input {}\n", link(config.inputs[input]));
        }
        for (const std::size_t feeder : pipeline.from_pipelines) {
            text += fmt::format("  <- pipeline {}\n", config.pipelines[feeder].name);
        }
        for (const auto& step : steps[index]) {
            text += fmt::format("     {}\n", printable(step->describe()));
        }
        for (const std::size_t output : pipeline.to) {
            text += fmt::format("  -> output {}\n", link(config.outputs[output]));
        }
        for (const std::size_t each : pipeline.to_groups) {
            const config::Group& group = config.groups[each];
            text += fmt::format("  -> {} group {}\n", group.balances ? "balance" : "failover",
                                group.name);
            for (const std::size_t member : group.members) {
                text += fmt::format("     -> output {}\n", link(config.outputs[member]));
            }
        }
    }
    return text;
}

}  // namespace weir::runtime
