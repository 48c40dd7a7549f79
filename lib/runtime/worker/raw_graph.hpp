#pragma once

#include <deque>
#include <map>
#include <span>
#include <vector>

#include "replicate/datagram_filter.hpp"
#include "replicate/raw_output.hpp"
#include "runtime/output/member_choice.hpp"
#include "runtime/reload/compiled_config.hpp"

namespace weir::runtime {

/// One worker's copy of the pipelines that lead to raw outputs. Their filters run once for an
/// exporter and domain, and later datagrams take the remembered route.
class RawGraph : Pinned {
public:
    RawGraph(const CompiledConfig& compiled, CounterSet& counters);

    // In the order of the configuration, and all outputs and groups before any pipeline.

    /// Null for an output of another format.
    void add_output(replicate::RawOutput* output) { outputs_.push_back(output); }
    void add_group(std::size_t index, MemberChoice choice);
    void add_pipeline(std::size_t index);

    /// Null if no raw output is fed by this input.
    collect::DatagramConsumer* entry(std::size_t input) {
        return entries_[input].exit.takers.empty() ? nullptr : &entries_[input];
    }

private:
    struct Group {
        MemberChoice choice;
        std::span<const std::size_t> members;
        Counter& datagrams_in;
        Counter& diverted;
    };

    /// Where datagrams leave an input or a pipeline.
    struct Exit {
        Counter* datagrams = nullptr;
        std::vector<std::size_t> takers;  // pipelines
    };

    struct Pipeline {
        std::deque<process::filter::Matcher> filters;
        Exit exit;
    };

    struct Route {
        std::vector<Counter*> passed;
        std::vector<replicate::RawOutput*> outputs;
        std::vector<Group*> groups;
    };

    class Entry final : public collect::DatagramConsumer {
    public:
        explicit Entry(RawGraph& graph) : graph_(graph) {}
        void push(const collect::Datagram& datagram) override;

        Exit exit;

    private:
        struct Remembered {
            replicate::DatagramKey key;
            const Route* route = nullptr;
        };

        const Route& route_of(const collect::Datagram& datagram);
        const Route& find_route(const replicate::DatagramKey& key);

        RawGraph& graph_;
        std::vector<Remembered> remembered_;                // by the hash of the key
        std::map<std::vector<std::size_t>, Route> routes_;  // by the pipelines that they pass
        std::vector<std::size_t> passed_;
    };

    void follow(const Exit& exit, const replicate::DatagramKey& key,
                std::vector<std::size_t>& passed);
    Route route_through(std::span<const std::size_t> pipelines);

    const CompiledConfig& compiled_;
    CounterSet& counters_;
    Counter& zero_ = counters_.group({}).unnamed();
    std::optional<replicate::KeyRecord> key_record_;  // if there are filters
    std::vector<replicate::RawOutput*> outputs_;
    std::map<std::size_t, Group> groups_;
    std::map<std::size_t, Pipeline> pipelines_;
    std::deque<Entry> entries_;
};

}  // namespace weir::runtime
