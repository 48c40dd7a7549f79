#pragma once

#include <atomic>
#include <set>

#include "runtime/backoff.hpp"
#include "runtime/driver.hpp"
#include "runtime/graph.hpp"
#include "runtime/pacer.hpp"
#include "runtime/rendezvous.hpp"

namespace weir::runtime {

/// How the workers keep in step while they end.
struct Signals {
    explicit Signals(u32 workers) : shutdown(workers) {}

    std::atomic<bool> abort = false;  // a worker has failed: end at once
    Rendezvous shutdown;
};

/// The loop of one lcore: receive, process and send, to completion.
class Worker : Pinned {
public:
    Worker(Shared& shared, Signals& signals, u32 index, Wiring wiring);

    /// Returns when the inputs have ended or been stopped, and everything has left.
    void run();

    // For receivers.

    collect::Collector& collector(std::size_t input) { return graph_.collector(input); }
    const Time& now() const { return now_; }
    /// A rising number for `Datagram::arrival`, comparable between workers.
    u64 next_arrival() { return ++arrival_; }
    /// Before a replay's clock moves: passes on what has only been waiting for company. False if it
    /// must be asked again.
    bool settle(Millis next_time);

    /// Moves the clock of a replay. A receiver that can wait is polled only when all that was due
    /// at the old time is done.
    void advance_to(Millis time);

private:
    Load turn();
    void read_clock();
    Load poll_stages(bool may_emit);
    template <class Done>
    void run_until(const Done& done);
    void do_all_that_is_due();
    void meet_others();
    void advance_checkpoint();

    Shared& shared_;
    Signals& signals_;
    u32 index_;
    bool replay_;
    Time now_;
    u64 arrival_ = 0;
    u64 turns_ = 0;
    bool clock_moved_ = false;
    bool inputs_ended_ = false;
    bool stages_due_ = false;
    bool backed_up_ = false;
    std::set<Millis> archive_periods_;  // those that this worker must keep step with
    Wiring wiring_;
    Pacer pacer_;
    Graph graph_;
    Checkpoints::Walker checkpoints_;
    Backoff backoff_;
};

}  // namespace weir::runtime
