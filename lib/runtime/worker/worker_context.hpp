#pragma once

#include "export/flush_schedule.hpp"
#include "process/common/followed_flows.hpp"
#include "record/source.hpp"
#include "runtime/process_context.hpp"

namespace weir::runtime {

/// What all the parts of one worker share, through every reload.
struct WorkerContext : Pinned {
    WorkerContext(ProcessContext& process, u32 worker, const ipfix::Registry& elements)
        : shared(process), index(worker), layouts(elements) {}

    ProcessContext& shared;
    const u32 index;
    Time now;
    ipfix::LayoutPool layouts;
    HandleAllocator source_handles;
    record::Source mediator{.handle = source_handles.allocate()};
    exporting::FlushSchedule flushes;
    record::Anonymizers anonymizers;  // of the steps that exist
    bool is_in_old_graph = false;     // what is being pushed was held before a reload
    /// None in a replay, which has a clock of its own, and may well see the same flows again.
    const std::unique_ptr<process::FollowedFlows> followed_flows =
        shared.is_replay ? nullptr
                         : std::make_unique<process::FollowedFlows>(shared.saved_totals, index, now,
                                                                    shared.counters);
};

/// Calls `step` until it returns true, but not for so long that an RX queue would notice. Returns
/// whether it has.
template <class Step>
bool do_slice(const Step& step) {
    constexpr u64 longest = 100'000;
    const u64 began = steady_nanoseconds();
    while (!step()) {
        if (steady_nanoseconds() - began >= longest) {
            return false;
        }
    }
    return true;
}

/// Passes batches on to a consumer that a reload can replace.
class Connector final : public record::Consumer {
public:
    void push(const record::Batch& batch) override { next->push(batch); }

    record::Consumer* next = nullptr;
};

}  // namespace weir::runtime
