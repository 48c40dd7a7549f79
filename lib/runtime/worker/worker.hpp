#pragma once

#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "runtime/worker/backoff.hpp"
#include "runtime/worker/graphs.hpp"
#include "runtime/worker/input_node.hpp"
#include "runtime/worker/signals.hpp"

namespace weir::runtime {

/// The loop of one lcore: receive, process and send, to completion.
class Worker : Pinned {
public:
    Worker(ProcessContext& shared, Signals& signals, u32 index, Wiring wiring,
           const std::shared_ptr<Generation>& generation);

    /// Returns when the inputs have ended or been stopped, and everything has left.
    void run();

    u32 index() const { return place_.index; }

    // For receivers.

    collect::Collector& collector(u32 slot) { return by_slot_[slot]->collector; }
    bool has_collector(u32 slot) const {
        return slot < by_slot_.size() && by_slot_[slot] != nullptr;
    }
    const Time& now() const { return place_.now; }

    /// A rising number for `Datagram::arrival`, comparable between workers.
    u64 next_arrival() { return ++arrival_; }

    /// Before a replay's clock moves: passes on what has only been waiting for company. False if it
    /// must be asked again.
    bool settle(Millis next_time);

    /// Moves the clock of a replay. A receiver that can wait is polled only when all that was due
    /// at the old time is done.
    void advance_to(Millis time);

    // For calls.

    Graphs& graphs() { return graphs_; }
    /// Sends a slice of the open messages. True when the rest can go at once, as it then must.
    bool wind_down() {
        return do_slice([this] { return place_.flushes.wind_down(); });
    }
    /// Has an input's own receiver pass on what has arrived. True when that is gone.
    bool stop_input(u32 slot);
    /// Makes the graph that has been prepared the current one, with its inputs.
    void change_over();
    /// Does a slice of what that means for the sessions. True when all is done.
    bool revise_sessions();

    /// The worker owns the tap until it is detached. It follows the name through reloads.
    bool attach_tap(std::string name, std::unique_ptr<record::Consumer> tap) {
        return graphs_.attach_tap(std::move(name), std::move(tap));
    }
    void detach_tap(const record::Consumer* tap) { graphs_.detach_tap(tap); }
    /// For a stage outside the graph, which must hold no records.
    process::StageContext stage_context(CounterGroup& counters, record::Consumer& next);

private:
    Load turn();
    void attach_inputs();
    void add_input(const std::shared_ptr<Input>& input);
    bool must_wait(const BackPressure& pressure, u32 slot);
    void finish_inputs();
    void read_clock();
    void keep_house();
    void expire_sessions();
    BackPressure back_pressure(bool files_must_wait) const;
    Load poll_stages(const BackPressure& pressure);
    template <class Done>
    void run_until(const Done& done);
    void do_all_that_is_due();
    void meet_others();
    void finish_outputs();
    void advance_checkpoint();

    ProcessContext& shared_;
    Signals& signals_;
    bool replay_;
    u64 turn_began_ = 0;  // in nanoseconds
    u64 arrival_ = 0;
    u64 turns_ = 0;
    bool was_busy_ = false;
    bool clock_moved_ = false;
    bool inputs_ended_ = false;
    bool stages_due_ = false;
    bool backed_up_ = false;
    Counter& busy_;
    std::set<Millis> archive_periods_;  // those that this worker must keep step with
    Wiring wiring_;
    WorkerContext place_;
    Graphs graphs_;
    std::vector<std::unique_ptr<InputNode>> inputs_;
    std::vector<InputNode*> by_slot_;
    std::size_t next_collector_ = 0;
    std::optional<Checkpoints::Walker> checkpoints_;
    Backoff backoff_{shared_.doorbells[index()], shared_.config.idle == config::Idle::sleep};
    const bool has_only_queues_ = shared_.workers == 1 && shared_.config.ports.empty();
};

}  // namespace weir::runtime
