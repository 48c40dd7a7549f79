#include "runtime/reload/generation.hpp"

#include <span>

#include "runtime/process_context.hpp"

namespace weir::runtime {
namespace {

std::shared_ptr<Output> make_output(Shared& shared, const Blueprint& blueprint, std::size_t index,
                                    const Plan* running) {
    const Heritage::Output& heritage = blueprint.heritage.outputs[index];
    return heritage.is_kept ? running->outputs[*heritage.place]
                            : std::make_shared<Output>(shared, blueprint, index);
}

}  // namespace

Plan::Plan(Shared& shared, std::shared_ptr<const Blueprint> compiled, const Plan* running)
    : blueprint(std::move(compiled)), course(shared.workers) {
    const std::vector<Heritage::Output>& heritage = blueprint->heritage.outputs;
    for (std::size_t index = 0; index < heritage.size(); ++index) {
        outputs.push_back(make_output(shared, *blueprint, index, running));
    }
    for (std::size_t index = 0; index < heritage.size(); ++index) {
        if (!heritage[index].is_kept) {
            fresh.push_back(outputs[index].get());
            outputs[index]->join(blueprint->config, index, outputs);
        }
    }
}

void Plan::join_outputs() const {
    for (std::size_t index = 0; index < outputs.size(); ++index) {
        outputs[index]->join(blueprint->config, index, outputs);
    }
}

bool Plan::holds_kafka_records_from_before(Millis time) const {
    return !std::ranges::equal(
        blueprint->config.outputs, outputs, [time](const config::Output& role, const auto& output) {
            return !role.is_fed_by_kafka || output->status.unsafe_since >= time;
        });
}

bool close_all(std::span<Output* const> outputs) {
    for (const Output* output : outputs) {
        if (output->outlet) {
            output->outlet->begin_closing();
        }
    }
    return std::cmp_equal(std::ranges::count_if(outputs, &Output::close), outputs.size());
}

}  // namespace weir::runtime
