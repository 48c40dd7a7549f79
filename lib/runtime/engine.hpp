#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "runtime/driver.hpp"
#include "runtime/worker.hpp"

namespace weir::runtime {

/// Where the workers run: EAL lcores, or the calling thread alone.
class Cores : Pinned {
public:
    virtual ~Cores() = default;

    virtual u32 count() const { return 1; }

    /// Runs `work(index)` on every core, the caller's being number 0, and waits for all.
    virtual void run(const std::function<void(u32)>& work) { work(0); }
};

/// Joins a blueprint, drivers and cores into a running mediator.
class Engine : Pinned {
public:
    Engine(const Blueprint& blueprint, CounterRegistry& counters, Cores& cores)
        : cores_(cores), shared_(blueprint, counters, cores.count()), signals_(cores.count()) {}

    ~Engine() { stop(); }  // or a writer might wait for ever

    Shared& shared() { return shared_; }

    void add(std::unique_ptr<Driver> driver) { drivers_.push_back(std::move(driver)); }

    /// Returns when the inputs have ended or `stop` was called, and all has been flushed.
    /// Throws what a worker threw.
    void run();

    /// Closes the drivers, after `run`. False if data could not be read or written.
    bool close();

    // For any thread.

    void stop() { shared_.is_stopping = true; }
    bool is_ready() const { return ready_ == cores_.count(); }
    /// Brings the drivers' counters up to date, unless they are closing.
    void sample();

private:
    void work(u32 index);

    Cores& cores_;
    Shared shared_;
    Signals signals_;
    std::vector<std::unique_ptr<Driver>> drivers_;
    std::atomic<u32> ready_ = 0;
    std::exception_ptr failure_;
    std::mutex sampling_;
    bool is_closing_ = false;
};

}  // namespace weir::runtime
