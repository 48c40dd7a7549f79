#include "runtime/worker/graphs.hpp"

#include <algorithm>
#include <utility>

namespace weir::runtime {

Graphs::Graphs(WorkerContext& place, const std::shared_ptr<Generation>& generation)
    : place_(place) {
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
    std::ranges::for_each(taps_, [this](const Tap& tap) { plug(tap); });
}

void Graphs::note_anonymizers() {
    const record::Anonymizers& those = current_->generation().compiled->anonymizers;
    place_.anonymizers.insert(those.begin(), those.end());
}

bool Graphs::flush_retiring(u32 depth) {
    if (depth == finished_) {
        visit_retiring([&] { finished_ += retiring_->holders().finish_some(depth) ? 1 : 0; });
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

Holders::Progress Graphs::poll(const BackPressure& pressure) {
    Holders::Progress old;
    if (retiring_) [[unlikely]] {
        visit_retiring([&] { old = retiring_->poll(pressure); });
        is_flushing_ = old.is_due;
    }
    const Holders::Progress progress = current_->poll(pressure);
    return {.is_due = old.is_due || progress.is_due,
            .is_free = old.is_free || progress.is_free,
            .is_backed_up = old.is_backed_up || progress.is_backed_up};
}

/// During a reload records pass from one graph to the other, so there is no order to go by.
bool Graphs::end_some(const record::Source& source) {
    if (retiring_) [[unlikely]] {
        before_change(source, record::Change::end);
        return true;
    }
    return current_->end_some(source);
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
