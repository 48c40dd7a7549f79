#include "runtime/worker/graph.hpp"

#include <algorithm>
#include <string>

#include "config/raw.hpp"
#include "process/select/select.hpp"

namespace weir::runtime {

namespace {

constexpr CounterInfo entered_pipeline{.name = "records_in",
                                       .help = "Flow records that entered the pipeline"};

}  // namespace

void Graph::Fork::push(const record::Batch& batch) {
    if (records != nullptr && !batch.layout->is_options()) {
        *records += batch.count;
    }
    for (record::Consumer* branch : branches) {
        branch->push(batch);
    }
}

void Graph::Bypass::push(const record::Batch& batch) {
    if (batch.layout->is_options() && node_.stage->holds_from_before(since)) {
        node_.onward.push(batch);
    }
    node_.push(batch);
}

void Graph::Node::push(const record::Batch& batch) {
    stage->push(batch);
    graph->holders_.wake(holder);
}

Graph::Graph(WorkerContext& place, std::shared_ptr<Generation> generation, Graph* running)
    : place_(place),
      generation_(std::move(generation)),
      running_(running),
      counters_(place.shared.counters.lease()) {}

bool Graph::build_next() {
    const config::Config& config = compiled_.config;
    if (ends_.size() < config.outputs.size()) {
        add_output(ends_.size());
    } else if (groups_.size() < config.groups.size()) {
        add_group(groups_.size());
    } else if (exits_.size() < config.inputs.size()) {
        add_exit(forks_.emplace_back(), config.inputs[exits_.size()].downstream, 0);
    } else if (nodes_.size() < config.pipelines.size()) {
        add_pipeline(nodes_.size());
    }
    return nodes_.size() == config.pipelines.size();
}

void Graph::add_output(std::size_t index) {
    const ReuseMap::Output& reuse = compiled_.reuse.outputs[index];
    ends_.push_back(reuse.is_kept ? running_->ends_[*reuse.place]
                                  : std::make_shared<OutputNode>(
                                        place_, *generation_->outputs[index], compiled_, index));
    outputs_.push_back(ends_.back().get());
    raw_.add_output(ends_.back()->raw());
}

void Graph::add_group(std::size_t index) {
    const config::Group& group = compiled_.config.groups[index];
    MemberChoice choice(group.balances);
    std::vector<record::Consumer*> members;
    for (const std::size_t member : group.members) {
        const Output& output = *generation_->outputs[member];
        choice.add(output.config.name, output.status);
        members.push_back(ends_[member].get());
    }
    std::optional<OutputGroup>& added = groups_.emplace_back();
    if (compiled_.config.outputs[group.members.front()].is_raw()) {
        raw_.add_group(index, std::move(choice));
    } else {
        added.emplace(std::move(choice), compiled_.group_keys[index], std::move(members),
                      place_.layouts, counters_->group({"groups", group.name}));
    }
}

void Graph::add_exit(Fork& fork, std::span<const std::size_t> downstream, u32 depth) {
    const process::distribute::Plan& plan = compiled_.distributions[exits_.size()];
    process::distribute::Switch* chooser = nullptr;
    if (plan.needs_switch()) {
        chooser = &switches_.emplace_back(plan, place_.now, place_.shared.is_replay, place_.layouts,
                                          counters_->group({}));
        holders_.add({.stage = chooser,
                      .downstream = downstream,
                      .depth = depth++,
                      .is_always_polled = true});
        holder_nodes_.push_back(nullptr);
        fork.branches.push_back(chooser);
    }
    exits_.push_back({.fork = &fork, .chooser = chooser, .depth = depth});
}

void Graph::add_pipeline(std::size_t index) {
    const config::Pipeline& pipeline = compiled_.config.pipelines[index];
    if (pipeline.has_datagrams) {
        raw_.add_pipeline(index);
    }
    if (!pipeline.has_records) {
        nodes_.emplace_back();
        add_exit(forks_.emplace_back(), {}, 0);
        return;
    }
    CounterGroup& counters = counters_->group({"pipelines", pipeline.name});
    Fork& entry = forks_.emplace_back();
    Fork& exit = forks_.emplace_back();
    entry.records = &counters.counter(entered_pipeline.name, entered_pipeline.help);
    exit.records = &counters.counter("records_out", "Flow records that left the pipeline");
    for (const std::size_t output : pipeline.to) {
        if (ends_[output]->raw() == nullptr) {
            exit.branches.push_back(ends_[output].get());
        }
    }
    for (const std::size_t group : pipeline.to_groups) {
        if (std::optional<OutputGroup>& each = groups_[group]) {
            exit.branches.push_back(&*each);
        }
    }

    // From the last step to the first, as each needs the next. A private pipeline's gate stands
    // behind its filter.
    const auto& steps = compiled_.steps[index];
    const std::size_t filters = !steps.empty() && steps.front()->only_filter() != nullptr ? 1 : 0;
    nodes_.emplace_back(steps.size());
    record::Consumer* next = &exit;
    for (std::size_t step = steps.size(); step-- > filters;) {
        next = &add_stage(index, step, *next);
    }
    process::distribute::Gate* gate = nullptr;
    if (compiled_.is_private[index]) {
        next = gate = &gates_.emplace_back(*next);
    }
    entry.branches.push_back(filters == 0 ? next : &add_stage(index, 0, *next));

    u32 depth = 0;
    for (const std::size_t input : pipeline.from_inputs) {
        depth = std::max(depth, exits_[input].depth);
    }
    for (const std::size_t feeder : pipeline.from_pipelines) {
        depth = std::max(depth, exits_[compiled_.config.inputs.size() + feeder].depth);
    }
    for (const std::shared_ptr<Node>& node : nodes_.back()) {
        if (node->stage->holds_records()) {
            holders_.add(
                {.stage = node->stage.get(), .downstream = pipeline.downstream, .depth = depth++});
            holder_nodes_.push_back(node.get());
        }
    }
    join(index, entry, gate);
    add_exit(exit, pipeline.downstream, depth);
}

record::Consumer& Graph::add_stage(std::size_t pipeline, std::size_t step, record::Consumer& next) {
    std::shared_ptr<Node>& node = nodes_[pipeline][step];
    if (const ReuseMap::Pipeline& reuse = compiled_.reuse.pipelines[pipeline]; reuse.keeps[step]) {
        node = running_->nodes_[reuse.place][step];
        inherited_.emplace_back(node.get(), &next);
        if (reuse.leads_to_news && node->stage->queues_options()) {
            return bypasses_.emplace_back(*node);
        }
        return node->entry();
    }
    const config::Pipeline& settings = compiled_.config.pipelines[pipeline];
    const std::string label = settings.label_of(step);
    const auto earlier_of_kind = std::ranges::count_if(
        std::span(settings.steps).first(step),
        [&](const auto& other) { return other.name == settings.steps[step].name; });
    node = std::make_shared<Node>();
    node->counters = place_.shared.counters.lease();
    node->onward.next = &next;
    node->graph = this;
    node->stage = compiled_.steps[pipeline][step]->make_stage(
        {.worker = place_.index,
         .now = place_.now,
         .layouts = place_.layouts,
         .mediator = place_.mediator,
         .counters = node->counters->group({"pipelines", settings.name, "steps", label}),
         .next = node->onward,
         .workers = place_.shared.workers,
         .is_replay = place_.shared.is_replay,
         .name = settings.name + '/' + label,
         .anonymizer = compiled_.step_anonymizers[pipeline][step],
         .ribs = &place_.shared.ribs,
         .followed_flows = place_.followed_flows.get(),
         .place = settings.name + '/' + std::to_string(earlier_of_kind)});
    return node->entry();
}

void Graph::join(std::size_t pipeline, Fork& entry, process::distribute::Gate* gate) {
    const config::Pipeline& settings = compiled_.config.pipelines[pipeline];
    // What a switch keeps from a pipeline counts as if its filter had rejected it.
    const auto count_skipped = [&](const Counter& offered, const Counter& given) {
        counters_->group({"pipelines", settings.name})
            .add_difference(entered_pipeline, offered, given);
        counters_->group({"pipelines", settings.name, "steps", settings.label_of(0)})
            .add_difference(process::rejected_by_filter, offered, given);
    };
    const auto join_to = [&](const Exit& feeder) {
        feeder.chooser == nullptr ? feeder.fork->branches.push_back(&entry)
                                  : feeder.chooser->connect(entry, gate, count_skipped);
    };
    for (const std::size_t input : settings.from_inputs) {
        join_to(exits_[input]);
    }
    for (const std::size_t feeder : settings.from_pipelines) {
        join_to(exits_[compiled_.config.inputs.size() + feeder]);
    }
}

void Graph::activate() {
    for (const auto& [node, next] : std::exchange(inherited_, {})) {
        node->onward.next = next;
        node->graph = this;
    }
    for (std::size_t index = 0; index < holder_nodes_.size(); ++index) {
        if (Node* const node = holder_nodes_[index]) {
            node->holder = index;
        }
    }
    for (Bypass& bypass : bypasses_) {
        bypass.since = place_.now.steady + 1;
    }
    for (std::size_t index = 0; index < ends_.size(); ++index) {
        ends_[index]->follow(compiled_, index);
        if (const ReuseMap::Output& reuse = compiled_.reuse.outputs[index]; reuse.place) {
            std::shared_ptr<OutputNode> earlier = std::move(running_->ends_[*reuse.place]);
            if (!reuse.is_kept) {
                earlier->report();
                earlier->yield_to(*ends_[index]);
                running_->yielded_.push_back(std::move(earlier));
            }
        }
    }
    if (Graph* const retiring = std::exchange(running_, nullptr)) {
        retiring->give_up_shared();
        // What those have begun leaves before anything of their successors'.
        if (!retiring->yielded_.empty()) {
            place_.flushes.run(never);
        }
    }
}

void Graph::give_up_shared() {
    std::erase(ends_, nullptr);
    for (std::size_t index = 0; index < holder_nodes_.size(); ++index) {
        if (const Node* node = holder_nodes_[index]; node != nullptr && node->graph != this) {
            holders_.give_up(index);
        }
    }
}

void Graph::finish_outputs() {
    holders_.clear();
    if (!ends_.empty()) {
        place_.flushes.run(never);
        send_reports();
    }
}

bool Graph::release_outputs(bool only_yielded) {
    const auto& ends = only_yielded ? yielded_ : ends_;
    return std::cmp_equal(std::ranges::count_if(ends, &OutputNode::let_go), ends.size());
}

bool Graph::dismantle_next() {
    holders_.clear();
    const auto pop = [](auto& parts) {
        const bool has_any = !parts.empty();
        if (has_any) {
            parts.pop_back();
        }
        return has_any;
    };
    // A graph that never ran shares the kept outputs with the one that does.
    const auto shed = [&](std::vector<std::shared_ptr<OutputNode>>& ends) {
        return (!ends.empty() && ends.back().use_count() == 1 && ends.back()->free_a_stream()) ||
               pop(ends);
    };
    return !(pop(switches_) || pop(nodes_) || pop(groups_) || shed(ends_) || shed(yielded_) ||
             pop(forks_));
}

void Graph::attach(std::size_t input, collect::Collector& collector) {
    collector.replicate_to(raw_.entry(input), !config::is_only_replicated(compiled_.config, input));
}

Graph::Fork* Graph::find_exit(std::string_view name) {
    const config::Config& config = compiled_.config;
    const std::size_t inputs = config.inputs.size();
    for (std::size_t index = 0; index < exits_.size(); ++index) {
        if ((index < inputs ? config.inputs[index].name : config.pipelines[index - inputs].name) ==
            name) {
            return exits_[index].fork;
        }
    }
    return nullptr;
}

void Graph::before_change(const record::Source& source, record::Change change) {
    for (const Holders::Holder& holder : holders_.all()) {
        if (holder.stage != nullptr) {
            holder.stage->before_change(source, change);
        }
    }
    if (change == record::Change::end) {
        std::ranges::for_each(ends_, [&](const auto& end) { end->retire(source); });
        ended_.erase(source.handle.serial);
    }
}

/// Records only move on to later holders and to outputs, so none comes to a part that is done.
bool Graph::end_some(const record::Source& source) {
    const std::span<const Holders::Holder> holders = holders_.all();
    std::size_t& done = ended_[source.handle.serial];
    if (done < holders.size()) {
        done += holders[done].stage->end_some(source) ? 1 : 0;
    } else if (done < holders.size() + ends_.size()) {
        ends_[done++ - holders.size()]->retire(source);
    } else {
        ended_.erase(source.handle.serial);
        return true;
    }
    return false;
}

Holders::Progress Graph::poll(const BackPressure& pressure) {
    return holders_.poll([&](const Holders::Holder& holder) {
        // One that is backed up stops all reception, so a slow output must drop instead.
        return !pressure.holds(outputs_, holder.downstream) ||
               (!pressure.holds_all && holder.stage->is_backed_up());
    });
}

bool Graph::must_input_wait(const BackPressure& pressure, std::size_t input) const {
    const config::Input& settings = compiled_.config.inputs[input];
    return pressure.holds(
        outputs_, settings.downstream,
        settings.scheme == config::Scheme::file || settings.scheme == config::Scheme::kafka);
}

void Graph::drain_switches() {
    std::ranges::for_each(switches_, &process::distribute::Switch::drain_all);
}

void Graph::keep_house() {
    constexpr std::size_t few = 8;
    for (std::size_t left = std::min(few, ends_.size()); left > 0; --left) {
        ends_[next_end_++ % ends_.size()]->keep_house();
    }
}

void Graph::send_reports() {
    std::ranges::for_each(ends_, &OutputNode::report);
}

}  // namespace weir::runtime
