#include "runtime/worker/graph.hpp"

#include <algorithm>
#include <string>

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
    if (batch.layout->is_options() && station_.stage->holds_from_before(since)) {
        station_.onward.push(batch);
    }
    station_.stage->push(batch);
}

Graph::Graph(Workplace& place, std::shared_ptr<Plan> plan, Graph* running)
    : place_(place),
      plan_(std::move(plan)),
      running_(running),
      counters_(place.shared.counters.lease()) {}

bool Graph::build_next() {
    const config::Config& config = blueprint_.config;
    if (ends_.size() < config.outputs.size()) {
        add_output(ends_.size());
    } else if (groups_.size() < config.groups.size()) {
        add_group(groups_.size());
    } else if (exits_.size() < config.inputs.size()) {
        add_exit(forks_.emplace_back());
    } else if (stations_.size() < config.pipelines.size()) {
        add_pipeline(stations_.size());
    }
    return stations_.size() == config.pipelines.size();
}

void Graph::add_output(std::size_t index) {
    const Heritage::Output& heritage = blueprint_.heritage.outputs[index];
    ends_.push_back(heritage.is_kept ? running_->ends_[*heritage.place]
                                     : std::make_shared<OutputEnd>(place_, *plan_->outputs[index],
                                                                   blueprint_, index));
}

void Graph::add_group(std::size_t index) {
    const config::Group& group = blueprint_.config.groups[index];
    std::vector<OutputGroup::Member> members;
    std::ranges::transform(group.members, std::back_inserter(members), [&](std::size_t member) {
        const Output& output = *plan_->outputs[member];
        return OutputGroup::Member{
            .exporter = *ends_[member], .status = output.status, .name = output.config.name};
    });
    groups_.emplace_back(group, blueprint_.group_keys[index], std::move(members), place_.layouts,
                         counters_->group({"groups", group.name}));
}

void Graph::add_exit(Fork& fork) {
    const process::distribute::Plan& plan = blueprint_.distributions[exits_.size()];
    process::distribute::Switch* chooser = nullptr;
    if (plan.needs_switch()) {
        chooser = &switches_.emplace_back(plan, place_.now, place_.shared.is_replay, place_.layouts,
                                          counters_->group({}));
        holders_.push_back(chooser);
        holding_stations_.push_back(nullptr);
        fork.branches.push_back(chooser);
    }
    exits_.push_back({.fork = &fork, .chooser = chooser});
}

void Graph::add_pipeline(std::size_t index) {
    const config::Pipeline& pipeline = blueprint_.config.pipelines[index];
    CounterGroup& counters = counters_->group({"pipelines", pipeline.name});
    Fork& entry = forks_.emplace_back();
    Fork& exit = forks_.emplace_back();
    entry.records = &counters.counter(entered_pipeline.name, entered_pipeline.help);
    exit.records = &counters.counter("records_out", "Flow records that left the pipeline");
    for (const std::size_t output : pipeline.to) {
        exit.branches.push_back(ends_[output].get());
    }
    for (const std::size_t group : pipeline.to_groups) {
        exit.branches.push_back(&groups_[group]);
    }

    // From the last step to the first, as each needs the next. A private pipeline's gate stands
    // behind its filter.
    const auto& steps = blueprint_.steps[index];
    const std::size_t filters = !steps.empty() && steps.front()->only_filter() != nullptr ? 1 : 0;
    stations_.emplace_back(steps.size());
    record::Consumer* next = &exit;
    for (std::size_t step = steps.size(); step-- > filters;) {
        next = &add_stage(index, step, *next);
    }
    process::distribute::Gate* gate = nullptr;
    if (blueprint_.is_private[index]) {
        next = gate = &gates_.emplace_back(*next);
    }
    entry.branches.push_back(filters == 0 ? next : &add_stage(index, 0, *next));

    for (const std::shared_ptr<Station>& station : stations_.back()) {
        if (station->stage->holds_records()) {
            holders_.push_back(station->stage.get());
            holding_stations_.push_back(station.get());
        }
    }
    join(index, entry, gate);
    add_exit(exit);
}

record::Consumer& Graph::add_stage(std::size_t pipeline, std::size_t step, record::Consumer& next) {
    std::shared_ptr<Station>& station = stations_[pipeline][step];
    if (const Heritage::Pipeline& heritage = blueprint_.heritage.pipelines[pipeline];
        heritage.keeps[step]) {
        station = running_->stations_[heritage.place][step];
        inherited_.emplace_back(station.get(), &next);
        if (heritage.leads_to_news && station->stage->queues_options()) {
            return bypasses_.emplace_back(*station);
        }
        return *station->stage;
    }
    const config::Pipeline& settings = blueprint_.config.pipelines[pipeline];
    const std::string label = settings.label_of(step);
    station = std::make_shared<Station>();
    station->counters = place_.shared.counters.lease();
    station->onward.next = &next;
    station->graph = this;
    station->stage = blueprint_.steps[pipeline][step]->make_stage(
        {.worker = place_.index,
         .now = place_.now,
         .layouts = place_.layouts,
         .mediator = place_.mediator,
         .counters = station->counters->group({"pipelines", settings.name, "steps", label}),
         .next = station->onward,
         .workers = place_.shared.workers,
         .is_replay = place_.shared.is_replay,
         .name = settings.name + '/' + label,
         .disguise = blueprint_.step_disguises[pipeline][step]});
    return *station->stage;
}

void Graph::join(std::size_t pipeline, Fork& entry, process::distribute::Gate* gate) {
    const config::Pipeline& settings = blueprint_.config.pipelines[pipeline];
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
        join_to(exits_[blueprint_.config.inputs.size() + feeder]);
    }
}

void Graph::activate() {
    for (const auto& [station, next] : std::exchange(inherited_, {})) {
        station->onward.next = next;
        station->graph = this;
    }
    for (Bypass& bypass : bypasses_) {
        bypass.since = place_.now.steady + 1;
    }
    for (std::size_t index = 0; index < ends_.size(); ++index) {
        ends_[index]->follow(blueprint_, index);
        if (const Heritage::Output& heritage = blueprint_.heritage.outputs[index]; heritage.place) {
            std::shared_ptr<OutputEnd> earlier = std::move(running_->ends_[*heritage.place]);
            if (!heritage.is_kept) {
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
    std::size_t left = 0;
    for (std::size_t index = 0; index < holders_.size(); ++index) {
        if (const Station* station = holding_stations_[index];
            station == nullptr || station->graph == this) {
            holders_[left++] = holders_[index];
        }
    }
    holders_.resize(left);
    holding_stations_.clear();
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
    return std::cmp_equal(std::ranges::count_if(ends, &OutputEnd::let_go), ends.size());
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
    const auto shed = [&](std::vector<std::shared_ptr<OutputEnd>>& ends) {
        return (!ends.empty() && ends.back().use_count() == 1 && ends.back()->free_a_stream()) ||
               pop(ends);
    };
    return !(pop(switches_) || pop(stations_) || pop(groups_) || shed(ends_) || shed(yielded_) ||
             pop(forks_));
}

Graph::Fork* Graph::find_exit(std::string_view name) {
    const config::Config& config = blueprint_.config;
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
    for (process::Stage* stage : holders_) {
        stage->before_change(source, change);
    }
    if (change == record::Change::end) {
        std::ranges::for_each(ends_, [&](const auto& end) { end->retire(source); });
    }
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
    std::ranges::for_each(ends_, &OutputEnd::report);
}

}  // namespace weir::runtime
