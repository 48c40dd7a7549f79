#include "runtime/reload/generation.hpp"

#include <map>
#include <span>
#include <string>

#include "config/claims.hpp"
#include "runtime/process_context.hpp"

namespace weir::runtime {
namespace {

std::shared_ptr<Output> make_output(ProcessContext& shared, const CompiledConfig& compiled,
                                    std::size_t index, const Generation* running) {
    const ReuseMap::Output& reuse = compiled.reuse.outputs[index];
    return reuse.is_kept ? running->outputs[*reuse.place]
                         : std::make_shared<Output>(shared, compiled, index);
}

/// Each step may hold records, and so may a switch behind each input and pipeline.
std::size_t most_holders(const CompiledConfig& compiled) {
    std::size_t count = compiled.distributions.size();
    for (const auto& steps : compiled.steps) {
        count += steps.size();
    }
    return count;
}

}  // namespace

Generation::Generation(ProcessContext& shared, std::shared_ptr<const CompiledConfig> config,
                       const Generation* running)
    : compiled(std::move(config)),
      course(shared.workers),
      ready(shared.workers, most_holders(*compiled)) {
    for (std::size_t index = 0; index < compiled->config.inputs.size(); ++index) {
        if (const std::optional<std::size_t> place = compiled->reuse.inputs[index]) {
            inputs.push_back(running->inputs[*place]);
        } else {
            inputs.push_back(std::make_shared<Input>(
                compiled->config.inputs[index], compiled->input_slots[index], shared.counters));
            fresh_inputs.push_back(inputs.back().get());
        }
    }
    const std::vector<ReuseMap::Output>& reuse = compiled->reuse.outputs;
    for (std::size_t index = 0; index < reuse.size(); ++index) {
        outputs.push_back(make_output(shared, *compiled, index, running));
    }
    for (std::size_t index = 0; index < reuse.size(); ++index) {
        if (!reuse[index].is_kept) {
            fresh.push_back(outputs[index].get());
            outputs[index]->join(compiled->config, index, inputs, outputs);
        }
    }
}

void Generation::start_inputs(Handover& inherited) const {
    for (const Input* input : fresh_inputs) {
        if (input->channel) {
            input->channel->start(inherited);
        }
    }
}

void Generation::join_outputs() const {
    for (std::size_t index = 0; index < outputs.size(); ++index) {
        outputs[index]->join(compiled->config, index, inputs, outputs);
    }
}

void Generation::succeed(std::span<const std::shared_ptr<Output>> leaving) const {
    std::map<std::string, std::vector<const Output*>> holders;
    for (const std::shared_ptr<Output>& output : leaving) {
        for (const std::string& claim : config::claims_of(output->config)) {
            holders[claim].push_back(output.get());
        }
    }
    if (holders.empty()) {
        return;
    }
    for (Output* output : fresh) {
        for (const std::string& claim : config::claims_of(output->config)) {
            for (const Output* holder : holders[claim]) {
                output->succeed(*holder);
            }
        }
    }
}

bool Generation::holds_kafka_records_from_before(Millis time) const {
    return std::ranges::any_of(closing, [](const auto& each) { return !each->has_closed; }) ||
           !std::ranges::equal(compiled->config.outputs, outputs,
                               [time](const config::Output& role, const auto& output) {
                                   return !role.is_fed_by_kafka ||
                                          output->status.unsafe_since >= time;
                               });
}

bool close_all(std::span<const std::shared_ptr<Output>> outputs) {
    std::ranges::for_each(outputs, &Output::begin_closing);
    return std::cmp_equal(std::ranges::count_if(outputs, &Output::close), outputs.size());
}

}  // namespace weir::runtime
