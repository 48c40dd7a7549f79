#pragma once

#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "collect/collector.hpp"
#include "export/exporter.hpp"
#include "export/statistics.hpp"
#include "process/distribute/switch.hpp"
#include "runtime/output_group.hpp"
#include "runtime/shared.hpp"

namespace weir::runtime {

/// One worker's own copy of the pipeline graph, from collectors to exporters. A batch runs through
/// it to completion, by plain calls.
class Graph : Pinned {
public:
    Graph(Shared& shared, u32 worker, const Time& now, std::span<exporting::Sink* const> sinks);

    collect::Collector& collector(std::size_t input) { return collectors_[input]; }

    /// The stages that keep records back, each after those that feed it.
    std::span<process::Stage* const> holders() const { return holders_; }

    /// Sends overdue messages, and does a slice of refreshing.
    void keep_house();

    /// Does a slice of expiring and saving sessions.
    void expire_sessions();

    /// Passes on a slice of the held data that is due at `now`. Returns whether any was.
    bool release_held(Millis now, bool may_emit);

    /// Passes on the records that switches have gathered.
    void drain_switches();

    /// When the inputs have ended.
    void finish_inputs(Shared& shared);
    /// Sends every part-filled message.
    void flush_outputs() { flushes_.run(never); }

    /// Sends the last reports, and every part-filled message.
    void finish_outputs();

private:
    /// Passes batches to several consumers, and may count them on the way.
    class Fork final : public record::Consumer {
    public:
        void push(const record::Batch& batch) override;

        Counter* records = nullptr;
        std::vector<record::Consumer*> branches;
    };

    void add_statistics(const Blueprint& blueprint);
    /// Where the records of an input or a pipeline leave.
    struct Exit {
        Fork& fork;
        process::distribute::Switch* chooser;  // if there is one, pipelines are joined to that
    };

    Exit make_exit(Shared& shared, Fork& fork, std::size_t feeder);
    void add_pipeline(Shared& shared, std::size_t index, std::vector<Exit>& exits);
    void before_change(const record::Source& source, record::Change change);

    u32 worker_;

    const Time& now_;
    ipfix::LayoutPool layouts_;  // first, as all below hold layouts
    HandleAllocator source_handles_;
    record::Source mediator_;
    exporting::FlushSchedule flushes_;
    std::deque<exporting::Exporter> exporters_;
    std::deque<exporting::Statistics> statistics_;  // on the home worker
    std::deque<OutputGroup> groups_;
    std::deque<Fork> forks_;
    std::vector<std::unique_ptr<process::Stage>> stages_;
    std::deque<process::distribute::Gate> gates_;
    std::deque<process::distribute::Switch> switches_;
    std::vector<process::Stage*> holders_;
    std::deque<collect::Collector> collectors_;
    std::size_t next_collector_ = 0;
    std::size_t next_exporter_ = 0;
    std::size_t next_statistics_ = 0;
};

}  // namespace weir::runtime
