#pragma once

#include <algorithm>
#include <atomic>
#include <memory>

#include "core/time.hpp"

namespace weir::runtime {

/// What a task waits for before its next run, apart from being woken.
struct IoWait {
    /// Besides these, the device number of a file system.
    static constexpr u64 nothing = 0;
    static constexpr u64 resolver = ~u64{0};
    static constexpr u64 kafka = ~u64{1};
    static constexpr u64 opening = ~u64{2};  // of an output that had to await another

    Millis until = never;  // 0 for at once
    int descriptor = -1;
    short events = 0;         // as for poll(2)
    u64 blocks_on = nothing;  // what the next run may block on
    bool is_done = false;

    /// For what gives no event: the longer it has taken, the more seldom it is looked at.
    static Millis poll_time(Millis since, Millis now) {
        return now + std::clamp<Millis>((now - since) / 4, 2, 100);
    }
};

/// Work for the pool. One thread at a time runs it, for a few milliseconds at most unless it has
/// said that it may block.
class IoTask : Pinned {
public:
    virtual ~IoTask() = default;

    virtual IoWait run(bool may_block) = 0;

    /// It will run again soon. This takes no lock, and one system call unless it is awake already.
    void wake();

private:
    friend class IoPool;

    u32 id_ = 0;
    int doorbell_ = -1;
    std::atomic<bool> is_woken_ = false;
};

/// A few threads for all outputs. They start when they are first needed. Tasks that may block get
/// only so many of them for each device, so a disk that hangs holds up only those who use it.
class IoPool : Pinned {
public:
    IoPool();
    /// A thread that is blocked is left behind, with its task.
    ~IoPool();

    /// Keeps the task until it is done. Throws `Failure`.
    void add(std::shared_ptr<IoTask> task, const IoWait& first);

    /// Since when a task has been caught in one run, or has waited for a thread while no other that
    /// blocks on the same has come back. Otherwise `never`.
    Millis stuck_since(const IoTask& task) const;

private:
    class Scheduler;

    std::shared_ptr<Scheduler> scheduler_;
};

}  // namespace weir::runtime
