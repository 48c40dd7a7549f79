// What a compiled configuration takes over at a reload.
#include <algorithm>
#include <map>
#include <set>
#include <string_view>

#include "core/text.hpp"
#include "runtime/reload/compiled_config.hpp"
#include "runtime/reload/generation.hpp"

namespace weir::runtime {

/// A new input gets a slot that none of the running ones has, as those end only after the change.
void CompiledConfig::place_inputs(const CompiledConfig* running) {
    const auto earlier =
        running == nullptr ? std::span<const config::Input>() : running->config.inputs;
    const auto taken = running == nullptr ? std::span<const u32>() : running->input_slots;
    u32 vacant = 0;
    for (const config::Input& input : config.inputs) {
        const auto same = std::ranges::find_if(earlier, [&](const config::Input& each) {
            return each.name == input.name && each.source == input.source;
        });
        if (same != earlier.end()) {
            reuse.inputs.emplace_back(same - earlier.begin());
            input_slots.push_back(taken[same - earlier.begin()]);
            continue;
        }
        while (std::ranges::count(taken, vacant) != 0) {
            ++vacant;
        }
        reuse.inputs.emplace_back();
        input_slots.push_back(vacant++);
    }
}

/// What a running step holds goes where it was meant to if the same way leads on. It is right for
/// another way if all of it came as it still would. Otherwise it could reach someone who is not to
/// see it.
void CompiledConfig::inherit_steps(std::size_t pipeline, const CompiledConfig& running,
                                   bool is_rivalled) {
    const config::Pipeline& settings = config.pipelines[pipeline];
    ReuseMap::Pipeline& inherited = reuse.pipelines[pipeline];
    if (std::ranges::any_of(settings.from_pipelines, [&](std::size_t feeder) {
            return reuse.pipelines[feeder].mixed_from.has_value();
        })) {
        inherited.mixed_from = 0;
    }
    const std::optional<std::size_t> namesake = running.config.pipeline_names.find(settings.name);
    if (!namesake) {
        return;
    }
    inherited.place = *namesake;
    // Records that are held refer to the step that has anonymized them.
    if (entering_anonymizers_[pipeline] != running.entering_anonymizers_[inherited.place] ||
        redefines_elements_) {
        return;
    }
    const std::size_t common = std::min(steps[pipeline].size(), running.steps[*namesake].size());
    const std::size_t first_mixed =
        running.reuse.pipelines[inherited.place].mixed_from.value_or(common);
    for (std::size_t step = 0; step < common; ++step) {
        const Fingerprints::Step& now = fingerprints.of(pipeline, step);
        const Fingerprints::Step& then = running.fingerprints.of(inherited.place, step);
        const bool is_mixed = step >= first_mixed || now.before != then.before;
        inherited.keeps[step] =
            now.own == then.own && (now.after == then.after || (!is_mixed && !is_rivalled));
        if (inherited.keeps[step] && is_mixed && !inherited.mixed_from) {
            inherited.mixed_from = step;
        }
    }
}

void CompiledConfig::inherit_outputs(const Generation& running) {
    std::map<std::string_view, std::size_t> places;
    for (const auto& output : running.outputs) {
        places.emplace(output->config.name, places.size());
    }
    Fingerprints::Names leading_to_news;
    for (std::size_t index = 0; index < config.outputs.size(); ++index) {
        const config::Output& output = config.outputs[index];
        auto& [place, is_kept] = reuse.outputs[index];
        bool is_fed_alike = false;
        if (const auto found = places.find(output.name);
            found != places.end() && running.outputs[found->second]->config.url == output.url) {
            place = found->second;
            is_fed_alike =
                fingerprints.feed_of(index) == running.compiled->fingerprints.feed_of(*place);
            // DTLS has no withdrawals, which end the repeating of the old feed's options records.
            is_kept = running.compiled->output_digests_[*place] == output_digests_[index] &&
                      !running.outputs[*place]->status.has_failed &&
                      (is_fed_alike || output.scheme != config::Scheme::dtls);
        }
        if (!is_kept || !is_fed_alike) {
            leading_to_news.merge(Fingerprints::Names(fingerprints.feeders_of(output.name)));
        }
    }
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        reuse.pipelines[index].leads_to_news =
            leading_to_news.contains(config.pipelines[index].name);
    }
}

/// A collector tells sessions apart by the source port, so a new output gets one that has not been
/// used for long.
void CompiledConfig::pick_source_ports(const Generation& running) {
    std::set<u16> taken;
    for (const auto& output : running.outputs) {
        taken.insert(output->config.source.port);
    }
    for (const config::Output& output : config.outputs) {
        taken.insert(output.picks_source_port ? 0 : output.source.port);
    }
    ports_picked_ = running.compiled->ports_picked_;
    for (std::size_t index = 0; index < config.outputs.size(); ++index) {
        config::Output& output = config.outputs[index];
        if (const ReuseMap::Output& inherited = reuse.outputs[index]; inherited.is_kept) {
            output.source.port = running.outputs[*inherited.place]->config.source.port;
        } else if (output.picks_source_port) {
            for (unsigned tries = 0; tries < config::dynamic_ports; ++tries) {
                output.source.port = config::dynamic_port(ports_picked_++);
                if (taken.insert(output.source.port).second) {
                    break;
                }
            }
        }
    }
}

}  // namespace weir::runtime
