// What a blueprint takes over at a reload.
#include <algorithm>
#include <map>
#include <set>
#include <string_view>

#include "core/text.hpp"
#include "runtime/blueprint.hpp"
#include "runtime/plan.hpp"

namespace weir::runtime {

void Blueprint::inherit_steps(std::size_t pipeline, const Blueprint& running) {
    const auto& theirs = running.config.pipelines;
    const auto namesake =
        std::ranges::find(theirs, config.pipelines[pipeline].name, &config::Pipeline::name);
    if (namesake == theirs.end()) {
        return;
    }
    Heritage::Pipeline& inherited = heritage.pipelines[pipeline];
    inherited.place = static_cast<std::size_t>(namesake - theirs.begin());
    const std::size_t common = std::min(steps[pipeline].size(), namesake->steps.size());
    for (std::size_t step = 0; step < common; ++step) {
        inherited.keeps[step] =
            lineage.of(pipeline, step).can_continue(running.lineage.of(inherited.place, step));
    }
}

void Blueprint::inherit_outputs(const Plan& running) {
    std::map<std::string_view, std::size_t> places;
    std::set<u16> source_ports;
    for (const auto& output : running.outputs) {
        places.emplace(output->config.name, places.size());
        source_ports.insert(output->config.source.port);
    }
    for (const config::Output& output : config.outputs) {
        source_ports.insert(output.picks_source_port ? 0 : output.source.port);
    }
    for (std::size_t index = 0; index < config.outputs.size(); ++index) {
        config::Output& output = config.outputs[index];
        Heritage::Output& inherited = heritage.outputs[index];
        if (const auto found = places.find(output.name);
            found != places.end() && running.outputs[found->second]->config.url == output.url) {
            inherited.place = found->second;
            inherited.is_kept =
                running.blueprint->output_digests_[found->second] == output_digests_[index] &&
                !running.outputs[found->second]->status.has_failed;
        }
        // A collector tells sessions apart by the source port, so a new output needs a new one.
        if (inherited.is_kept) {
            output.source.port = running.outputs[*inherited.place]->config.source.port;
        }
        for (unsigned tries = 0;
             !inherited.is_kept && output.picks_source_port &&
             !source_ports.insert(output.source.port).second && tries < config::dynamic_ports;
             ++tries) {
            output.source.port = config::dynamic_port(output.source.port + 1U);
        }
    }
}

}  // namespace weir::runtime
