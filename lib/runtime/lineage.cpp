#include "runtime/lineage.hpp"

#include <algorithm>
#include <string_view>
#include <ranges>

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

Lineage::Lineage(const config::Config& config, const std::vector<std::vector<Digest>>& steps,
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
}

void Lineage::follow_down(const config::Config& config, std::span<const Digest> heads) {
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

void Lineage::follow_up(const config::Config& config, std::span<const Digest> heads) {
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
