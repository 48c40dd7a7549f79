#pragma once

#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "runtime/worker/graph.hpp"

namespace weir::runtime {

/// A worker's current graph and, during a reload, the one that comes or the one that goes. The
/// methods that return a `bool` do a slice of their work, and tell whether it is done.
class Graphs : Pinned {
public:
    Graphs(WorkerContext& place, const std::shared_ptr<Generation>& generation);

    Graph& current() { return *current_; }
    Graph& retiring() { return *retiring_; }

    bool prepare(const std::shared_ptr<Generation>& generation);
    bool discard_spare() { return dismantle(spare_); }
    void change_over();
    /// For each depth of the retiring graph's holders in turn.
    bool flush_retiring(u32 depth);
    bool discard_retiring();

    /// Has each stage that holds records do a slice of what is due.
    Holders::Progress poll(const BackPressure& pressure);
    void before_change(const record::Source& source, record::Change change);
    /// The same for the end of a source, a piece at a time.
    bool end_some(const record::Source& source);

    /// `tap` gets what leaves the input or pipeline of this name, whenever there is one. Returns
    /// whether there is now.
    bool attach_tap(std::string name, std::unique_ptr<record::Consumer> tap);
    void detach_tap(const record::Consumer* tap);

private:
    struct Tap {
        std::string name;
        std::unique_ptr<record::Consumer> consumer;
    };

    template <class Visit>
    void visit_retiring(const Visit& visit) {
        place_.is_in_old_graph = true;
        visit();
        place_.is_in_old_graph = false;
    }

    static bool dismantle(std::unique_ptr<Graph>& graph);
    bool plug(const Tap& tap);
    void unplug(const Tap& tap);
    void note_anonymizers();

    WorkerContext& place_;
    std::unique_ptr<Graph> current_;
    std::unique_ptr<Graph> spare_;
    std::unique_ptr<Graph> retiring_;
    u32 finished_ = 0;  // depths of the retiring graph's holders
    bool is_flushing_ = false;
    std::vector<Tap> taps_;
};

}  // namespace weir::runtime
