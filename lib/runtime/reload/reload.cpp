#include "runtime/reload/reload.hpp"

#include <algorithm>
#include <atomic>
#include <utility>

#include "runtime/worker/worker.hpp"

namespace weir::runtime {
namespace {

/// One that is still writing after its `linger` goes on with that, but holds up no reload.
void await_ends(std::span<const std::shared_ptr<Output>> outputs) {
    std::ranges::for_each(outputs, &Output::begin_closing);
    const Millis began = steady_millis();
    for (const std::shared_ptr<Output>& output : outputs) {
        const Millis until = began + output->config.delivery.linger + second;
        output->await_end(until - std::min(until, steady_millis()));
    }
}

}  // namespace

Reload::Reload(WorkerCalls& calls, const Generation& running, std::shared_ptr<Generation> next)
    : calls_(calls), next_(std::move(next)) {
    std::ranges::copy_if(running.inputs, std::back_inserter(leaving_), [this](const auto& input) {
        return std::ranges::count(next_->inputs, input) == 0;
    });
    for (std::size_t index = 0; index < next_->inputs.size(); ++index) {
        if (const auto& channel = next_->inputs[index]->channel) {
            input_changes_.push_back(channel->prepare(next_->compiled->config.inputs[index]));
        }
    }
    std::vector<decltype(removed_)*> fates(running.outputs.size(), &removed_);
    for (const ReuseMap::Output& reuse : next_->compiled->reuse.outputs) {
        if (reuse.place) {
            fates[*reuse.place] = reuse.is_kept ? nullptr : &replaced_;
        }
    }
    for (std::size_t index = 0; index < fates.size(); ++index) {
        if (fates[index] != nullptr) {
            fates[index]->push_back(running.outputs[index]);
        }
    }
    next_->succeed(replaced_);
    next_->succeed(removed_);
}

void Reload::everywhere(const WorkerCalls::Task& task) {
    if (!calls_.run_everywhere(task)) {
        throw Failure("a worker thread ended during the reload");
    }
}

void Reload::prepare() {
    try {
        everywhere([this](Worker& worker) { return worker.graphs().prepare(next_); });
    } catch (...) {
        calls_.run_everywhere([](Worker& worker) { return worker.graphs().discard_spare(); });
        throw;
    }
}

/// What they have received goes the old way. Only then may a new input read the same socket.
void Reload::stop_inputs() {
    for (const std::shared_ptr<Input>& input : leaving_) {
        if (input->channel) {
            everywhere([&](Worker& worker) { return worker.stop_input(input->slot); });
            input->channel->sample();
            input->channel->close(true);
        }
    }
}

void Reload::perform(Handover& inherited) {
    stop_inputs();
    std::ranges::for_each(input_changes_, [](const auto& change) { change(); });
    next_->join_outputs();
    everywhere([this](Worker& worker) {
        if (!replaced_.empty() && !worker.wind_down()) {
            return false;
        }
        worker.change_over();
        return true;
    });
    next_->start_inputs(inherited);
    everywhere([](Worker& worker) { return worker.revise_sessions(); });

    // First, as their successors may be waiting for their files, and are to take the flush.
    everywhere([](Worker& worker) { return worker.graphs().retiring().release_outputs(true); });
    await_ends(replaced_);

    // One depth after another, as each may feed the next on any worker.
    std::atomic<u32> depths = 0;
    everywhere([&](Worker& worker) {
        depths = worker.graphs().retiring().holders().depths();
        return true;
    });
    for (u32 depth = 0; depth < depths; ++depth) {
        everywhere([depth](Worker& worker) { return worker.graphs().flush_retiring(depth); });
    }

    everywhere([this](Worker& worker) {
        if (!removed_.empty() && !worker.wind_down()) {
            return false;
        }
        worker.graphs().retiring().finish_outputs();
        return true;
    });
    everywhere([](Worker& worker) { return worker.graphs().retiring().release_outputs(false); });
    everywhere([](Worker& worker) { return worker.graphs().discard_retiring(); });
}

std::vector<std::shared_ptr<Output>> Reload::end_outputs() {
    await_ends(removed_);
    std::ranges::move(replaced_, std::back_inserter(removed_));
    return std::move(removed_);
}

}  // namespace weir::runtime
