#pragma once

#include <future>

#include <atomic>
#include <functional>
#include <list>
#include <mutex>
#include <vector>

#include "core/types.hpp"

namespace weir::runtime {

class Worker;

/// Lets other threads have the workers do something between two bursts. When `run_everywhere`
/// returns, every worker has passed such a quiescent point: that is RCU's grace period.
class WorkerCalls : Pinned {
public:
    /// Called once in each turn of a worker until it returns true, so it should take microseconds.
    using Task = std::function<bool(Worker&)>;

    explicit WorkerCalls(u32 workers) : desks_(workers) {}

    /// False if some worker ended first. Throws what the task threw, once all are done with it.
    bool run_everywhere(const Task& task);

    // For the workers.

    bool has_any(u32 worker) const {
        return desks_[worker].has_any.load(std::memory_order_relaxed);
    }
    void run(u32 index, Worker& worker);
    /// Gives up its calls, and takes no more.
    void close(u32 worker);

private:
    struct Call {
        const Task* task;
        std::promise<bool> done;
    };

    struct alignas(cache_line) Desk {
        std::atomic<bool> has_any = false;
        std::mutex mutex;
        std::list<Call> posted;
        bool is_closed = false;
        std::list<Call> taken;  // the worker's own
    };

    std::vector<Desk> desks_;
};

}  // namespace weir::runtime
