#pragma once

#include <deque>
#include <map>
#include <memory>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "collect/collector.hpp"
#include "process/distribute/switch.hpp"
#include "runtime/output/output_group.hpp"
#include "runtime/output/output_node.hpp"
#include "runtime/reload/generation.hpp"
#include "runtime/worker/back_pressure.hpp"
#include "runtime/worker/holders.hpp"
#include "runtime/worker/raw_graph.hpp"

namespace weir::runtime {

/// One worker's own copy of a generation's pipelines and outputs. A batch runs through it to
/// completion, by plain calls. It is built and taken apart a piece at a time, between bursts.
class Graph : Pinned {
public:
    /// Passes batches to several consumers, and may count them on the way.
    class Fork final : public record::Consumer {
    public:
        void push(const record::Batch& batch) override;

        Counter* records = nullptr;
        std::vector<record::Consumer*> branches;
    };

    /// It will share with the `running` graph the stages and outputs that the generation has kept.
    Graph(WorkerContext& place, std::shared_ptr<Generation> generation, Graph* running);

    /// Returns whether it is whole.
    bool build_next();
    /// Takes over from the running graph, which is left with what has to be flushed.
    void activate();
    /// Returns whether nothing is left. No records may come any more.
    bool dismantle_next();

    Generation& generation() const { return *generation_; }

    /// Where the records of an input leave.
    Fork& exit_of(std::size_t input) { return *exits_[input].fork; }
    /// The same for an input or a pipeline, by name, or null.
    Fork* find_exit(std::string_view name);

    /// Gives a collector the raw pipelines of its input.
    void attach(std::size_t input, collect::Collector& collector);

    Holders& holders() { return holders_; }
    /// Has those do a slice of what is due.
    Holders::Progress poll(const BackPressure& pressure);

    bool must_input_wait(const BackPressure& pressure, std::size_t input) const;

    /// Does a slice of refreshing.
    void keep_house();
    /// Passes on the records that switches have gathered.
    void drain_switches();
    void before_change(const record::Source& source, record::Change change);
    /// Does the next piece of what the end of a source asks, and returns whether all is done. None
    /// of its records may come any more.
    bool end_some(const record::Source& source);
    void send_reports();
    void park_sequences() { std::ranges::for_each(ends_, &OutputNode::park_sequences); }

    // After another graph has taken over.

    /// Its stages are empty on all workers: its own outputs send their last messages.
    void finish_outputs();
    /// Lets go of its own outputs, or just of those that have yielded. Returns whether it has.
    bool release_outputs(bool only_yielded);

private:
    struct Exit {
        Fork* fork;
        process::distribute::Switch* chooser;  // if there is one, pipelines are joined to that
        u32 depth;                             // of a holder that it feeds
    };

    /// A stage that holds records gets them through its node.
    struct Node final : record::Consumer {
        void push(const record::Batch& batch) override;
        record::Consumer& entry() {
            return stage->holds_records() ? static_cast<record::Consumer&>(*this) : *stage;
        }

        CounterLease counters;
        Connector onward;
        std::unique_ptr<process::Stage> stage;
        Graph* graph = nullptr;  // the one that it serves
        std::size_t holder = 0;  // its number there
    };

    /// Leads into a stage that was kept with its queue. What is new behind that needs the options
    /// records ahead of the flows that wait there, so for a while a copy of each goes round.
    class Bypass final : public record::Consumer {
    public:
        explicit Bypass(Node& node) : node_(node) {}
        void push(const record::Batch& batch) override;

        Millis since = 0;

    private:
        Node& node_;
    };

    void add_output(std::size_t index);
    void add_group(std::size_t index);
    void add_exit(Fork& fork, std::span<const std::size_t> downstream, u32 depth);
    void add_pipeline(std::size_t index);
    record::Consumer& add_stage(std::size_t pipeline, std::size_t step, record::Consumer& next);
    void join(std::size_t pipeline, Fork& entry, process::distribute::Gate* gate);
    void give_up_shared();

    WorkerContext& place_;
    std::shared_ptr<Generation> generation_;
    const CompiledConfig& compiled_ = *generation_->compiled;
    Graph* running_;
    CounterLease counters_;

    std::vector<std::shared_ptr<OutputNode>> ends_;
    std::vector<std::shared_ptr<OutputNode>> yielded_;
    std::vector<OutputNode*> outputs_;  // all that it began with, for as long as it has holders
    RawGraph raw_{compiled_, *counters_};
    std::deque<std::optional<OutputGroup>> groups_;  // none for a raw one
    std::deque<Fork> forks_;
    std::vector<Exit> exits_;  // of the inputs, and then of the pipelines
    std::deque<process::distribute::Gate> gates_;
    std::deque<process::distribute::Switch> switches_;
    std::vector<std::vector<std::shared_ptr<Node>>> nodes_;       // by pipeline
    std::vector<std::pair<Node*, record::Consumer*>> inherited_;  // and where each is to lead
    std::deque<Bypass> bypasses_;
    Holders holders_{generation_->ready, place_.index, place_.shared.is_replay};
    std::vector<Node*> holder_nodes_;  // beside them; null for a switch
    std::map<u64, std::size_t>
        ended_;  // by a source's serial: the holders and outputs done with it
    std::size_t next_end_ = 0;
};

}  // namespace weir::runtime
