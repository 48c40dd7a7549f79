#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "core/page_keeper.hpp"
#include "runtime/driver.hpp"
#include "runtime/io/side_thread.hpp"
#include "runtime/state/saved_intervals.hpp"
#include "runtime/worker/worker.hpp"

namespace weir::runtime {

/// Where the workers run: EAL lcores, or the calling thread alone.
class Cores : Pinned {
public:
    virtual ~Cores() = default;

    virtual u32 count() const { return 1; }

    /// Runs `work(index)` on every core, the caller's being number 0, and waits for all.
    virtual void run(const std::function<void(u32)>& work) { work(0); }
};

/// A `PageKeeper` on a side thread.
class PageThread : Pinned {
public:
    PageThread() : thread_(start_side_thread("weir-pages", [this] { keeper_.serve(); })) {}
    /// There may be only one, also while one engine makes way for the next.
    static std::shared_ptr<PageThread> get();

    ~PageThread() {
        keeper_.stop();
        thread_.join();
    }

private:
    PageKeeper keeper_;
    std::thread thread_;
};

/// Joins a compiled configuration, drivers and cores into a running mediator.
class Engine : Pinned {
public:
    Engine(std::shared_ptr<const CompiledConfig> compiled, CounterRegistry& counters, Cores& cores);
    ~Engine();

    ProcessContext& shared() { return shared_; }

    /// Has the driver open its inputs and outputs. Throws `Failure`.
    void add(std::unique_ptr<Driver> driver);

    /// Takes up an earlier run's open intervals and flows' totals, as `run` otherwise does first.
    void restore_state();

    void for_each_channel(const std::function<void(InputChannel&)>& visit) const;

    /// Returns when the inputs have ended or `stop` was called, and all has been flushed.
    /// Throws what a worker threw.
    void run();

    /// Closes outputs and drivers, after `run`. False if data could not be read or written.
    bool close();

    // For any thread but the workers.

    void stop() { shared_.is_stopping = true; }
    /// What a run of this configuration can go on with: the names of its inputs and intervals.
    static std::vector<std::string> parts_of(const CompiledConfig& compiled);
    /// Stops for a successor that has these parts. Whatever it lacks ends as at any stop. False if
    /// Weir is stopping already.
    bool hand_over(std::span<const std::string> parts);
    bool is_ready() const { return ready_ == cores_.count(); }
    /// Brings the drivers' counters up to date, unless they are closing.
    void sample();

    /// What runs now. It must not be kept beyond the engine's life.
    std::shared_ptr<const Generation> generation() const;

    /// Has every worker do the task, and waits. False if they have not begun, or have ended.
    bool visit(const WorkerCalls::Task& task) {
        return is_ready() && signals_.calls.run_everywhere(task);
    }

    /// Goes over to a compiled configuration that was made as the heir of the running one, and
    /// returns when what that held has been flushed. If it throws `Failure`, the old one runs on.
    void reload(std::shared_ptr<const CompiledConfig> compiled);

private:
    void work(u32 index);
    void fail();
    static void open_inputs(const Generation& generation, Driver& driver);
    static void open_outputs(const Generation& generation, Driver& driver);
    void resume_sequences();

    std::shared_ptr<PageThread> pages_;  // none in a replay, which no RX queue waits for
    Cores& cores_;
    ProcessContext shared_;
    Signals signals_;
    std::optional<TotalsJournal> totals_;      // none in a replay
    std::optional<SavedIntervals> intervals_;  // nor these
    std::vector<std::unique_ptr<Driver>> drivers_;
    mutable std::mutex publishing_;
    std::shared_ptr<Generation> generation_;
    std::mutex changing_;                           // held for a reload, and for closing
    std::vector<std::shared_ptr<Output>> closing_;  // that no reload has waited for to the end
    bool is_whole_ = true;
    std::atomic<u32> ready_ = 0;
    std::exception_ptr failure_;
    std::mutex sampling_;
    bool is_closing_ = false;
};

}  // namespace weir::runtime
