// How a worker's inputs come, change and go.
#include <algorithm>
#include <functional>

#include "runtime/worker/worker.hpp"

namespace weir::runtime {

void Worker::add_input(const std::shared_ptr<Input>& input) {
    collect::Context context{.now = place_.now,
                             .layouts = place_.layouts,
                             .source_handles = place_.source_handles,
                             .shared = shared_.collecting,
                             .input = input->slot,
                             .before_change = std::bind_front(&Graphs::before_change, &graphs_)};
    if (!replay_) {
        context.end_some = std::bind_front(&Graphs::end_some, &graphs_);
    }
    if (input->config.transport == config::Transport::socket) {
        context.close_connection = std::bind_front(&Input::ask_to_close, input.get());
    }
    InputNode& node = *inputs_.emplace_back(std::make_unique<InputNode>(input, context));
    by_slot_.resize(std::max<std::size_t>(by_slot_.size(), input->slot + 1));
    by_slot_[input->slot] = &node;
    if (input->channel) {
        node.receiver = wiring_.receivers.emplace_back(input->channel->connect(index())).get();
    }
}

/// One that is gone still leads into the retiring graph, for the data that it holds.
void Worker::attach_inputs() {
    Graph& graph = graphs_.current();
    const CompiledConfig& compiled = *graph.generation().compiled;
    place_.layouts.change_registry(*compiled.elements);
    backoff_.allow_sleep(compiled.config.idle == config::Idle::sleep);
    std::ranges::for_each(inputs_, [](const auto& node) { node->index.reset(); });
    for (std::size_t index = 0; index < compiled.input_slots.size(); ++index) {
        const u32 slot = compiled.input_slots[index];
        if (has_collector(slot)) {
            collector(slot).follow(compiled.config.inputs[index].settings);
        } else {
            add_input(graph.generation().inputs[index]);
        }
        InputNode& node = *by_slot_[slot];
        node.index = index;
        node.entry.next = &graph.exit_of(index);
        graph.attach(index, node.collector);
    }
    for (const auto& receiver : wiring_.receivers) {
        receiver->follow(compiled);
    }
}

bool Worker::must_wait(const BackPressure& pressure, u32 slot) {
    const std::optional<std::size_t> input = by_slot_[slot]->index;
    return input && graphs_.current().must_input_wait(pressure, *input);
}

bool Worker::stop_input(u32 slot) {
    InputNode& node = *by_slot_[slot];
    const auto receiver =
        std::ranges::find(wiring_.receivers, node.receiver, &std::unique_ptr<Receiver>::get);
    (*receiver)->stop();
    node.index.reset();  // so that it waits for no output, as the reload waits for it
    if (!(*receiver)->has_ended()) {
        return false;
    }
    wiring_.receivers.erase(receiver);
    node.receiver = nullptr;
    return true;
}

bool Worker::revise_sessions() {
    const bool is_done = do_slice([this] {
        return std::ranges::all_of(inputs_, [](const auto& node) {
            return node->index ? node->collector.revise_next() : node->collector.end_next();
        });
    });
    if (is_done) {
        std::erase_if(inputs_, [this](const auto& node) {
            by_slot_[node->input->slot] = node->index ? node.get() : nullptr;
            return !node->index;
        });
    }
    return is_done;
}

void Worker::finish_inputs() {
    for (const auto& node : inputs_) {
        node->collector.finish();
        shared_.add_sessions(node->input->config.name, node->collector.sessions());
        if (shared_.has_successor) {
            shared_.bequeath_sessions(node->collector.bequeath());
        }
    }
}

}  // namespace weir::runtime
