// What a driver gives the workers. Nothing that a worker calls here may block.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "config/config.hpp"
#include "core/counters.hpp"
#include "core/time.hpp"
#include "export/sink.hpp"
#include "runtime/handover.hpp"

namespace weir::runtime {

struct CompiledConfig;
class Input;
class Output;
class Worker;

enum class Load : u8 {
    idle,     // nothing to do
    waiting,  // nothing yet, but it must not sleep
    light,    // some work
    full,     // there is likely more at once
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

    /// The slots of the inputs that it serves, if it can wait.
    virtual std::span<const u32> inputs() const { return {}; }

    /// For one without an `InputChannel`: from now on it serves the inputs of this configuration.
    virtual void follow(const CompiledConfig& /*compiled*/) {}

    /// From now on it only passes on what has arrived already.
    virtual void stop() = 0;
    virtual bool has_ended() const = 0;
};

/// One worker's end of a driver's outputs.
class Transmitter : Pinned {
public:
    virtual ~Transmitter() = default;

    /// Moves queued messages on, as its own timers ask.
    virtual Load poll() = 0;

    /// The worst of its sinks'.
    virtual exporting::Congestion congestion() const = 0;

    /// Whether a message that it got before this time, on the steady clock, may not have left Weir.
    virtual bool holds_from_before(Millis time) = 0;

    /// No more messages will come.
    virtual void stop() = 0;
    virtual bool has_ended() const = 0;
};

struct Wiring {
    std::vector<std::unique_ptr<Receiver>> receivers;
    std::vector<std::unique_ptr<Transmitter>> transmitters;
};

/// A driver's side of one input, which has a thread of its own.
class InputChannel : Pinned {
public:
    virtual ~InputChannel() = default;

    /// On that worker's thread. The receiver goes before the channel.
    virtual std::unique_ptr<Receiver> connect(u32 worker) = 0;

    /// Begins to pass on what comes, after whatever a predecessor has left it.
    virtual void start(Handover& inherited) = 0;

    /// Gets ready for the settings of a reload, and returns what puts them into effect. Throws
    /// `ConfigError`.
    virtual std::function<void()> prepare(const config::Input& /*settings*/) {
        return [] {};
    }

    /// Brings up to date the counters that the kernel keeps. Never on a worker.
    virtual void sample() {}

    /// After its receivers have ended. Unless `all_has_left`, an output has dropped records that it
    /// still held.
    virtual void close(bool /*all_has_left*/) {}

    // In a takeover nothing may go unread for long, so a channel that is closed may read on into
    // memory. The old process and the new call these in this order, and then the new one starts.

    virtual void expect_successor() {}  // before its receivers are stopped
    virtual void stop_reading() {}
    virtual void read_ahead() {}
    /// Leaves what it has read, and its connections.
    virtual void bequeath(Handover& /*bequest*/) {}
};

/// A driver's side of one output.
class OutputChannel : Pinned {
public:
    virtual ~OutputChannel() = default;

    /// On that worker's thread, after `Driver::connect`. No worker that takes over frames of others
    /// is polled before it has connected too. The sink goes before the worker's transmitters.
    virtual std::unique_ptr<exporting::Sink> connect(u32 worker) = 0;

    // After the workers have let go of their sinks, while they may still be running.

    virtual void begin_closing() {}

    /// After that: whether `close` would return at once.
    virtual bool await_end(Millis /*longest*/) { return true; }

    /// Returns false if the output is not whole.
    virtual bool close() { return true; }
};

/// All the inputs and outputs of one kind.
class Driver : Pinned {
public:
    virtual ~Driver() = default;

    /// Null for an output of another kind. At the start or at a reload, never on a worker. The
    /// output outlives its channel. Throws `Failure`.
    virtual std::unique_ptr<OutputChannel> open(Output& output) = 0;

    /// The same for an input, unless the driver serves all of its inputs together.
    virtual std::unique_ptr<InputChannel> listen(Input& /*input*/) { return nullptr; }

    /// When all outputs are open, before the workers begin.
    virtual void start() {}

    /// Each worker calls this once, on its own thread and at the same time as the others.
    virtual void connect(u32 /*worker*/, Wiring& /*wiring*/) {}

    /// Brings up to date the counters that a device or the kernel keeps. Never on a worker.
    virtual void sample() {}

    /// After the workers have ended and the outputs are closed.
    virtual void close() {}
};

}  // namespace weir::runtime
