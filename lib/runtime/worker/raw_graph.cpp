#include "runtime/worker/raw_graph.hpp"

#include <algorithm>

namespace weir::runtime {

RawGraph::RawGraph(const CompiledConfig& compiled, CounterSet& counters)
    : compiled_(compiled), counters_(counters) {
    CounterGroup& unnamed = counters.group({});
    for (std::size_t input = 0; input < compiled.config.inputs.size(); ++input) {
        entries_.emplace_back(*this).exit.datagrams = &unnamed.unnamed();
    }
}

void RawGraph::add_group(std::size_t index, MemberChoice choice) {
    const config::Group& group = compiled_.config.groups[index];
    CounterGroup& counters = counters_.group({"groups", group.name});
    groups_.emplace(
        index,
        Group{.choice = std::move(choice),
              .members = group.members,
              .datagrams_in =
                  counters.counter("datagrams_in", "Raw datagrams given to the output group"),
              .diverted = counters.counter("diverted_datagrams",
                                           "Raw datagrams sent to another member of the output "
                                           "group because their usual member was down")});
}

void RawGraph::add_pipeline(std::size_t index) {
    constexpr CounterInfo entered{.name = "datagrams_in",
                                  .help = "Raw datagrams that entered the pipeline"};
    const config::Pipeline& settings = compiled_.config.pipelines[index];
    CounterGroup& counters = counters_.group({"pipelines", settings.name});
    Pipeline& pipeline = pipelines_[index];
    for (const process::filter::Filter& filter : compiled_.datagram_filters[index]) {
        pipeline.filters.emplace_back(filter);
    }
    // A datagram touches only the counters of the pipelines that it passes.
    const auto join = [&](Exit& feeder) {
        feeder.takers.push_back(index);
        counters.add_difference(entered, *feeder.datagrams, zero_);
    };
    for (const std::size_t input : settings.from_inputs) {
        join(entries_[input].exit);
    }
    for (const std::size_t feeder : settings.from_pipelines) {
        join(pipelines_.at(feeder).exit);
    }
    pipeline.exit.datagrams =
        &counters.counter("datagrams_out", "Raw datagrams that left the pipeline");
    if (!pipeline.filters.empty() && !key_record_) {
        key_record_.emplace();
    }
}

void RawGraph::follow(const Exit& exit, const replicate::DatagramKey& key,
                      std::vector<std::size_t>& passed) {
    for (const std::size_t index : exit.takers) {
        Pipeline& pipeline = pipelines_.at(index);
        if (std::ranges::none_of(pipeline.filters, [&](process::filter::Matcher& filter) {
                const record::Batch batch = key_record_->show(key);
                return filter.match(batch, batch.all()).empty();
            })) {
            passed.push_back(index);
            follow(pipeline.exit, key, passed);
        }
    }
}

RawGraph::Route RawGraph::route_through(std::span<const std::size_t> pipelines) {
    Route route;
    for (const std::size_t index : pipelines) {
        const config::Pipeline& settings = compiled_.config.pipelines[index];
        route.passed.push_back(pipelines_.at(index).exit.datagrams);
        for (const std::size_t output : settings.to) {
            if (outputs_[output] != nullptr) {
                route.outputs.push_back(outputs_[output]);
            }
        }
        for (const std::size_t group : settings.to_groups) {
            if (const auto found = groups_.find(group); found != groups_.end()) {
                route.groups.push_back(&found->second);
            }
        }
    }
    return route;
}

void RawGraph::Entry::push(const collect::Datagram& datagram) {
    const Route& route = route_of(datagram);
    ++*exit.datagrams;
    for (Counter* passed : route.passed) {
        ++*passed;
    }
    net::Payload payload(datagram.payload, route.outputs.size() + route.groups.size() > 1);
    for (replicate::RawOutput* output : route.outputs) {
        output->send(datagram, payload);
    }
    for (Group* group : route.groups) {
        const auto [member, is_diverted] =
            group->choice.choose(datagram.source.address.hash(), group->choice.members_up());
        ++group->datagrams_in;
        group->diverted += is_diverted ? 1 : 0;
        graph_.outputs_[group->members[member]]->send(datagram, payload);
    }
}

const RawGraph::Route& RawGraph::Entry::route_of(const collect::Datagram& datagram) {
    constexpr u32 many_keys = 16384;
    if (!graph_.key_record_) {
        return routes_.empty() ? find_route({}) : routes_.begin()->second;
    }
    if (remembered_.empty()) [[unlikely]] {
        remembered_.resize(many_keys);
    }
    const auto key = replicate::DatagramKey::of(datagram);
    Remembered& slot = remembered_[spread(hash_word(key.exporter.hash(), key.domain), many_keys)];
    if (slot.route == nullptr || slot.key != key) [[unlikely]] {
        const Route& route = find_route(key);
        slot = {.key = key, .route = &route};
    }
    return *slot.route;
}

const RawGraph::Route& RawGraph::Entry::find_route(const replicate::DatagramKey& key) {
    constexpr std::size_t most_routes = 4096;
    passed_.clear();
    graph_.follow(exit, key, passed_);
    if (const auto known = routes_.find(passed_); known != routes_.end()) {
        return known->second;
    }
    if (routes_.size() == most_routes) {
        routes_.clear();
        std::ranges::fill(remembered_, Remembered{});
    }
    return routes_.emplace(passed_, graph_.route_through(passed_)).first->second;
}

}  // namespace weir::runtime
