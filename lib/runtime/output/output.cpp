#include "runtime/output/output.hpp"

#include <algorithm>
#include <utility>

#include "config/claims.hpp"
#include "runtime/process_context.hpp"

namespace weir::runtime {

Output::Output(ProcessContext& process, const CompiledConfig& compiled, std::size_t index)
    : shared(process),
      config(compiled.config.outputs[index]),
      elements(*compiled.elements),
      keys(compiled.output_keys[index]),
      columns(compiled.output_columns[index]),
      counters_(shared.counters.lease()) {
    status.rate_limit.set(config.delivery.rate_limit);
}

Output::~Output() {
    close();
}

void Output::join(const config::Config& plan, std::size_t index,
                  std::span<const std::shared_ptr<Input>> inputs,
                  std::span<const std::shared_ptr<Output>> all) {
    const config::Output& now = plan.outputs[index];
    const std::scoped_lock lock(mutex_);
    hold_inputs(-full_ends_);
    sources_.clear();
    std::ranges::transform(now.sources, std::back_inserter(sources_),
                           [&](std::size_t input) { return inputs[input]; });
    hold_inputs(full_ends_);
    can_wait_ = now.can_wait;
    is_named_alone_ = now.is_named_alone;
    groups_.clear();
    for (const std::size_t group : now.groups) {
        std::ranges::transform(plan.groups[group].members,
                               std::back_inserter(groups_.emplace_back()),
                               [&](std::size_t member) { return all[member]->status_; });
    }
}

void Output::hold_inputs(int change) {
    for (const std::shared_ptr<Input>& input : sources_) {
        shared.hold_input(*input, change);
    }
}

void Output::set_full(bool& was_full, bool is_full) {
    if (std::exchange(was_full, is_full) != is_full) {
        const std::scoped_lock lock(mutex_);
        full_ends_ += is_full ? 1 : -1;
        hold_inputs(is_full ? 1 : -1);
    }
}

bool Output::is_passed_over() const {
    const auto is_up = [](const auto& each) { return each->is_up.load(); };
    if (status.is_up) {
        return false;
    }
    const std::scoped_lock lock(mutex_);
    return !is_named_alone_ && std::ranges::all_of(groups_, [&](const auto& members) {
        return std::ranges::any_of(members, is_up);
    });
}

void Output::succeed(const Output& earlier) {
    const std::vector<std::string> needed = config::claims_of(config);
    if (std::ranges::find_first_of(needed, config::claims_of(earlier.config)) != needed.end()) {
        predecessors_.push_back(earlier.status_);
    }
}

bool Output::awaits_predecessors() const {
    return std::ranges::any_of(predecessors_, [](const auto& each) { return !each->has_closed; });
}

void Output::begin_closing() {
    if (channel) {
        channel->begin_closing();
    }
    const std::scoped_lock lock(mutex_);
    hold_inputs(-full_ends_);
    sources_.clear();
}

bool Output::close() {
    begin_closing();
    const bool is_whole = !channel || channel->close();
    channel.reset();
    return is_whole;
}

}  // namespace weir::runtime
