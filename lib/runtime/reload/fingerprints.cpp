#include "runtime/reload/fingerprints.hpp"

#include <algorithm>
#include <ranges>
#include <string_view>

#include "core/text.hpp"

namespace weir::runtime {
namespace {

Digest digest_of(std::initializer_list<std::string_view> words) {
    Digest digest = Digest::well_known();
    std::ranges::for_each(words, [&](std::string_view word) { digest.add(as_bytes(word)); });
    return digest;
}

Digest destination_of(const config::Output& output) {
    return digest_of({"output", output.name, output.url});
}

}  // namespace

Fingerprints::Fingerprints(const config::Config& config,
                           const std::vector<std::vector<Digest>>& steps,
                           const std::vector<bool>& is_private)
    : steps_(steps.size()), feeds_(config.outputs.size()) {
    std::vector<Digest> heads;
    for (std::size_t index = 0; index < steps.size(); ++index) {
        heads.push_back(digest_of(
            {is_private[index] ? "private pipeline" : "pipeline", config.pipelines[index].name}));
        std::ranges::transform(steps[index], std::back_inserter(steps_[index]),
                               [](const Digest& own) { return Step{.own = own}; });
    }
    follow_down(config, heads);
    follow_up(config, heads);
    trace_names(config);
}

void Fingerprints::trace_names(const config::Config& config) {
    for (const config::Output& output : config.outputs) {
        feeders_.try_emplace(output.name);
    }
    for (const config::Pipeline& pipeline : config.pipelines) {
        Names& ancestors = ancestors_[pipeline.name] = {pipeline.name};
        for (const std::size_t feeder : pipeline.from_pipelines) {
            ancestors.merge(Names(ancestors_[config.pipelines[feeder].name]));
        }
        for (const std::size_t output : pipeline.reaches) {
            feeders_[config.outputs[output].name].merge(Names(ancestors));
        }
    }
}

bool Fingerprints::are_in_series(const std::string& one, const std::string& other) const {
    const auto leads = [this](const std::string& from, const std::string& to) {
        const auto found = ancestors_.find(to);
        return found != ancestors_.end() && found->second.contains(from);
    };
    return leads(one, other) || leads(other, one);
}

Fingerprints::Names Fingerprints::rivalled_since(const Fingerprints& running) const {
    Names rivalled;
    for (const auto& [output, feeders] : feeders_) {
        const auto earlier = running.feeders_.find(output);
        if (earlier == running.feeders_.end()) {
            continue;
        }
        std::vector<std::string> moved;
        std::ranges::set_symmetric_difference(feeders, earlier->second, std::back_inserter(moved));
        const auto has_rival = [&](const std::string& pipeline) {
            return std::ranges::any_of(moved, [&](const std::string& other) {
                return !are_in_series(pipeline, other) && !running.are_in_series(pipeline, other);
            });
        };
        for (const Names* names : {&feeders, &earlier->second}) {
            std::ranges::copy_if(*names, std::inserter(rivalled, rivalled.end()), has_rival);
        }
    }
    return rivalled;
}

void Fingerprints::follow_down(const config::Config& config, std::span<const Digest> heads) {
    std::vector<Digest> exits;
    for (std::size_t index = 0; index < steps_.size(); ++index) {
        const config::Pipeline& pipeline = config.pipelines[index];
        Digest way = heads[index];
        for (const std::size_t input : pipeline.from_inputs) {
            way.add_unordered(digest_of({"input", config.inputs[input].name}));
        }
        for (const std::size_t feeder : pipeline.from_pipelines) {
            way.add_unordered(exits[feeder]);
        }
        for (Step& step : steps_[index]) {
            step.before = way;
            way.add(step.own);
        }
        way.add(heads[index]);
        exits.push_back(way);
        for (const std::size_t output : pipeline.reaches) {
            feeds_[output].add_unordered(way);
        }
    }
}

void Fingerprints::follow_up(const config::Config& config, std::span<const Digest> heads) {
    std::vector<Digest> takers(steps_.size());
    for (std::size_t index = steps_.size(); index-- > 0;) {
        const config::Pipeline& pipeline = config.pipelines[index];
        Digest way = takers[index];
        for (const std::size_t output : pipeline.reaches) {
            way.add_unordered(destination_of(config.outputs[output]));
        }
        for (Step& step : std::views::reverse(steps_[index])) {
            step.after = way;
            way.add(step.own);
        }
        way.add(heads[index]);
        for (const std::size_t feeder : pipeline.from_pipelines) {
            takers[feeder].add_unordered(way);
        }
    }
}

}  // namespace weir::runtime
