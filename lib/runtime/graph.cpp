#include "runtime/graph.hpp"

#include "process/select/select.hpp"

#include <fmt/format.h>

namespace weir::runtime {
namespace {

template <class Item>
void visit_next_few(std::deque<Item>& items, std::size_t& cursor, void (Item::*visit)()) {
    constexpr std::size_t few = 8;
    for (std::size_t left = std::min(few, items.size()); left > 0; --left) {
        (items[cursor++ % items.size()].*visit)();
    }
}

}  // namespace

void Graph::Fork::push(const record::Batch& batch) {
    if (records != nullptr && !batch.layout->is_options()) {
        *records += batch.count;
    }
    for (record::Consumer* branch : branches) {
        branch->push(batch);
    }
}

Graph::Graph(Shared& shared, u32 worker, const Time& now, std::span<exporting::Sink* const> sinks)
    : worker_(worker),

      now_(now),
      layouts_(shared.blueprint.registry),
      mediator_{.handle = source_handles_.allocate()} {
    const config::Config& config = shared.blueprint.config;
    for (std::size_t index = 0; index < config.outputs.size(); ++index) {
        const config::Output& output = config.outputs[index];
        exporters_.emplace_back(
            output.settings, *sinks[index], shared.outputs[index],
            exporting::Context{.now = now,
                               .layouts = layouts_,
                               .flushes = flushes_,
                               .disguise = shared.blueprint.output_disguises[index]},
            shared.counters.group({"outputs", output.name}));
    }

    for (std::size_t index = 0; index < config.groups.size(); ++index) {
        const config::Group& group = config.groups[index];
        std::vector<OutputGroup::Member> members;
        std::ranges::transform(group.members, std::back_inserter(members), [&](std::size_t member) {
            return OutputGroup::Member{.exporter = exporters_[member],
                                       .status = shared.output_status[member],
                                       .name = config.outputs[member].name};
        });
        groups_.emplace_back(group, shared.blueprint.group_keys[index], std::move(members),
                             layouts_, shared.counters.group({"groups", group.name}));
    }

    const collect::Context context{
        .now = now,
        .layouts = layouts_,
        .source_handles = source_handles_,
        .shared = shared.collecting,
        .before_change = [this](const record::Source& source, record::Change change) {
            before_change(source, change);
        }};
    std::vector<Exit> exits;
    for (const config::Input& input : config.inputs) {
        exits.push_back(make_exit(shared, forks_.emplace_back(), exits.size()));
        collectors_.emplace_back(input.name, input.settings, context,
                                 shared.counters.group({"inputs", input.name}), forks_.back());
    }
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        add_pipeline(shared, index, exits);
    }
    if (worker == process::home_worker) {
        add_statistics(shared.blueprint);
    }
}

/// Steps are numbered from 1 as `weir check` lists them, and outputs as the configuration does.
void Graph::add_statistics(const Blueprint& blueprint) {
    using Steps = std::map<u32, const process::Step*>;
    const config::Config& config = blueprint.config;
    std::vector<Steps> by_pipeline(config.pipelines.size());
    std::vector<Steps> by_output(config.outputs.size());
    u32 id = 0;
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        Steps& steps = by_pipeline[index];
        for (const std::size_t feeder : config.pipelines[index].from_pipelines) {
            steps.insert(by_pipeline[feeder].begin(), by_pipeline[feeder].end());
        }
        for (const auto& step : blueprint.steps[index]) {
            steps.emplace(++id, step.get());
        }
        for (const std::size_t output : config.pipelines[index].reaches) {
            by_output[output].insert(steps.begin(), steps.end());
        }
    }
    for (u32 output = 0; output < by_output.size(); ++output) {
        std::vector<exporting::Statistics::Process> processes;
        for (const auto& each : by_output[output]) {
            processes.push_back(
                {.id = each.first, .ignored = [step = each.second] { return step->ignored(); }});
        }
        statistics_.emplace_back(exporters_[output], output + 1, mediator_, std::move(processes));
    }
}

Graph::Exit Graph::make_exit(Shared& shared, Fork& fork, std::size_t feeder) {
    const Blueprint& blueprint = shared.blueprint;
    const process::distribute::Plan& plan = blueprint.distributions[feeder];
    if (!plan.needs_switch()) {
        return {.fork = fork, .chooser = nullptr};
    }
    process::distribute::Switch& chooser = switches_.emplace_back(
        plan, now_, blueprint.config.is_replay(), layouts_, shared.counters.group({}));
    holders_.push_back(&chooser);
    fork.branches.push_back(&chooser);
    return {.fork = fork, .chooser = &chooser};
}

void Graph::add_pipeline(Shared& shared, std::size_t index, std::vector<Exit>& exits) {
    constexpr CounterInfo records_in{.name = "records_in",
                                     .help = "Flow records that entered the pipeline"};
    const Blueprint& blueprint = shared.blueprint;
    const config::Pipeline& pipeline = blueprint.config.pipelines[index];
    CounterGroup& counters = shared.counters.group({"pipelines", pipeline.name});
    Fork& entry = forks_.emplace_back();
    Fork& exit = forks_.emplace_back();
    entry.records = &counters.counter(records_in.name, records_in.help);
    exit.records = &counters.counter("records_out", "Flow records that left the pipeline");
    for (const std::size_t output : pipeline.to) {
        exit.branches.push_back(&exporters_[output]);
    }

    for (const std::size_t group : pipeline.to_groups) {
        exit.branches.push_back(&groups_[group]);
    }

    // From the last step to the first, as each needs the next.
    const auto first_holder = static_cast<std::ptrdiff_t>(holders_.size());
    record::Consumer* next = &exit;
    CounterGroup* step_counters = nullptr;
    process::distribute::Gate* gate = nullptr;
    const bool begins_with_filter =
        !pipeline.steps.empty() && blueprint.steps[index].front()->only_filter() != nullptr;
    for (std::size_t step = pipeline.steps.size(); step-- > 0;) {
        if (step == 0 && begins_with_filter && blueprint.is_private[index]) {
            next = gate = &gates_.emplace_back(*next);
        }
        const std::string label = fmt::format("{}.{}", step + 1, pipeline.steps[step].name);
        step_counters = &shared.counters.group({"pipelines", pipeline.name, "steps", label});
        process::Stage& stage = *stages_.emplace_back(blueprint.steps[index][step]->make_stage(
            {.worker = worker_,
             .now = now_,
             .layouts = layouts_,
             .mediator = mediator_,
             .counters = *step_counters,
             .next = *next,
             .workers = shared.workers,
             .is_replay = blueprint.config.is_replay(),
             .name = pipeline.name + '/' + label,
             .disguise = blueprint.step_disguises[index][step]}));
        if (stage.holds_records()) {
            holders_.insert(holders_.begin() + first_holder, &stage);
        }
        next = &stage;
    }
    if (!begins_with_filter && blueprint.is_private[index]) {
        next = gate = &gates_.emplace_back(*next);
    }
    entry.branches.push_back(next);

    // What a switch keeps from a pipeline counts as if its filter had rejected it.
    const auto join = [&](const Exit& feeder) {
        if (feeder.chooser == nullptr) {
            feeder.fork.branches.push_back(&entry);
            return;
        }
        feeder.chooser->connect(entry, gate, [&](const Counter& offered, const Counter& given) {
            counters.add_difference(records_in, offered, given);
            step_counters->add_difference(process::rejected_by_filter, offered, given);
        });
    };
    for (const std::size_t input : pipeline.from_inputs) {
        join(exits[input]);
    }
    for (const std::size_t feeder : pipeline.from_pipelines) {
        join(exits[blueprint.config.inputs.size() + feeder]);
    }
    exits.push_back(make_exit(shared, exit, exits.size()));
}

void Graph::before_change(const record::Source& source, record::Change change) {
    for (process::Stage* stage : holders_) {
        stage->before_change(source, change);
    }
    if (change == record::Change::end) {
        std::ranges::for_each(exporters_,
                              [&](exporting::Exporter& exporter) { exporter.retire(source); });
    }
}

void Graph::drain_switches() {
    std::ranges::for_each(switches_, &process::distribute::Switch::drain_all);
}

void Graph::keep_house() {
    flushes_.run(now_.steady);
    visit_next_few(exporters_, next_exporter_, &exporting::Exporter::refresh);
    visit_next_few(statistics_, next_statistics_, &exporting::Statistics::report_if_due);
}

void Graph::expire_sessions() {
    visit_next_few(collectors_, next_collector_, &collect::Collector::keep_house);
}

bool Graph::release_held(Millis now, bool may_emit) {
    return std::ranges::any_of(
        collectors_, [&](collect::Collector& collector) { return collector.poll(now, may_emit); });
}

void Graph::finish_inputs(Shared& shared) {
    for (std::size_t input = 0; input < collectors_.size(); ++input) {
        collectors_[input].finish();
        shared.add_sessions(input, collectors_[input].sessions());
    }
}

void Graph::finish_outputs() {
    flushes_.run(never);
    std::ranges::for_each(statistics_, &exporting::Statistics::report);
}

}  // namespace weir::runtime
