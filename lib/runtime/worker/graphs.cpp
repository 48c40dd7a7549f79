#include "runtime/worker/graphs.hpp"

#include <algorithm>
#include <utility>

namespace weir::runtime {

Graphs::Graphs(WorkerContext& place, const std::shared_ptr<Generation>& generation)
    : place_(place), entries_(generation->compiled->config.inputs.size()) {
    while (!prepare(generation)) {
    }
    change_over();
}

bool Graphs::prepare(const std::shared_ptr<Generation>& generation) {
    if (!spare_) {
        spare_ = std::make_unique<Graph>(place_, generation, current_.get());
    }
    return do_slice([this] { return spare_->build_next(); });
}

bool Graphs::dismantle(std::unique_ptr<Graph>& graph) {
    if (graph && do_slice([&] { return graph->dismantle_next(); })) {
        graph.reset();
    }
    return !graph;
}

void Graphs::change_over() {
    std::ranges::for_each(taps_, [this](const Tap& tap) { unplug(tap); });
    retiring_ = std::exchange(current_, std::move(spare_));
    current_->activate();
    finished_ = 0;
    note_anonymizers();
    for (std::size_t input = 0; input < entries_.size(); ++input) {
        entries_[input].next = &current_->exit_of(input);
    }
    std::ranges::for_each(taps_, [this](const Tap& tap) { plug(tap); });
}

void Graphs::note_anonymizers() {
    const record::Anonymizers& those = current_->generation().compiled->anonymizers;
    place_.anonymizers.insert(those.begin(), those.end());
}

bool Graphs::flush_retiring(std::size_t holder) {
    if (holder == finished_) {
        visit_retiring([this] { retiring_->holders()[finished_++]->finish(); });
        is_flushing_ = true;
    }
    return !is_flushing_;
}

bool Graphs::discard_retiring() {
    if (!dismantle(retiring_)) {
        return false;
    }
    place_.anonymizers.clear();
    note_anonymizers();
    return true;
}

Graphs::Progress Graphs::poll(const BackPressure& pressure) {
    Progress progress;
    const auto poll_all = [&](const Graph& graph) {
        for (std::size_t index = 0; index < graph.holders().size(); ++index) {
            process::Stage* const stage = graph.holders()[index];
            // One that is backed up stops all reception, so a slow output must drop instead.
            const bool may_emit = !graph.must_holder_wait(pressure, index) ||
                                  (!pressure.holds_all && stage->is_backed_up());
            const bool is_due = stage->poll(may_emit);
            progress.is_due |= is_due;
            progress.is_free |= is_due && may_emit;
            progress.is_backed_up |= stage->is_backed_up();
        }
    };
    if (retiring_) [[unlikely]] {
        visit_retiring([&] { poll_all(*retiring_); });
        is_flushing_ = progress.is_due;
    }
    poll_all(*current_);
    return progress;
}

void Graphs::before_change(const record::Source& source, record::Change change) {
    if (retiring_) [[unlikely]] {
        visit_retiring([&] { retiring_->before_change(source, change); });
    }
    current_->before_change(source, change);
}

bool Graphs::plug(const Tap& tap) {
    Graph::Fork* const exit = current_->find_exit(tap.name);
    if (exit != nullptr) {
        exit->branches.push_back(tap.consumer.get());
    }
    return exit != nullptr;
}

void Graphs::unplug(const Tap& tap) {
    if (Graph::Fork* exit = current_->find_exit(tap.name)) {
        std::erase(exit->branches, tap.consumer.get());
    }
}

bool Graphs::attach_tap(std::string name, std::unique_ptr<record::Consumer> tap) {
    return plug(taps_.emplace_back(Tap{.name = std::move(name), .consumer = std::move(tap)}));
}

void Graphs::detach_tap(const record::Consumer* tap) {
    const auto found =
        std::ranges::find(taps_, tap, [](const Tap& each) { return each.consumer.get(); });
    if (found != taps_.end()) {
        unplug(*found);
        taps_.erase(found);
    }
}

}  // namespace weir::runtime
