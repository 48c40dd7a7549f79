// What a driver gives the workers. Nothing that a worker calls here may block.
#pragma once

#include <memory>
#include <vector>

#include "core/counters.hpp"
#include "core/time.hpp"
#include "export/sink.hpp"

namespace weir::runtime {

class Worker;

enum class Load : u8 {
    idle,   // nothing to do
    light,  // some work, or waiting for another thread
    full,   // there is likely more at once
};

/// One worker's end of a driver's inputs.
class Receiver : Pinned {
public:
    virtual ~Receiver() = default;

    /// Gives the worker a burst of datagrams, and flushes it.
    virtual Load poll(Worker& worker) = 0;

    /// Whether it loses nothing by not being polled for a while.
    virtual bool can_wait() const = 0;

    /// The same for as long as a collector may be away.
    virtual bool can_wait_long() const { return false; }

    /// From now on it only passes on what has arrived already.
    virtual void stop() = 0;
    virtual bool has_ended() const = 0;
};

/// One worker's end of a driver's outputs. It owns their sinks.
class Transmitter : Pinned {
public:
    virtual ~Transmitter() = default;

    /// Moves queued messages on, as its own timers ask.
    virtual Load poll() = 0;

    /// Whether whatever can wait should, so that nothing has to be dropped.
    virtual bool is_congested() = 0;

    /// Whether a message that it got before this time, on the steady clock, may not have left Weir.
    virtual bool holds_from_before(Millis time) = 0;

    /// No more messages will come.
    virtual void stop() = 0;
    virtual bool has_ended() const = 0;
};

struct Wiring {
    std::vector<std::unique_ptr<Receiver>> receivers;
    std::vector<std::unique_ptr<Transmitter>> transmitters;
    std::vector<exporting::Sink*> sinks;  // by output
};

/// All the inputs and outputs of one kind. Its constructor opens them, or throws `Failure`.
class Driver : Pinned {
public:
    virtual ~Driver() = default;

    /// Each worker calls this once, on its own thread and at the same time as the others.
    virtual void connect(u32 worker, Wiring& wiring) = 0;

    /// Brings up to date the counters that a device or the kernel keeps. Never on a worker.
    virtual void sample() {}

    // After the workers have ended, each of these is called for all drivers in turn.

    /// So that slow outputs are waited for together.
    virtual void begin_closing() {}

    /// Returns false if data could not be read or written.
    virtual bool close() = 0;

    /// Unless `all_has_left`, some output has dropped records that it still held.
    virtual void after_closing(bool /*all_has_left*/) {}
};

}  // namespace weir::runtime
