#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <thread>
#include <vector>

#include "core/slot_ring.hpp"
#include "core/time.hpp"
#include "export/sink.hpp"

namespace weir::runtime {

class Output;

/// The blocking end of an output, which runs on a thread of its own.
class MessageWriter : Pinned {
public:
    virtual ~MessageWriter() = default;

    /// Until then, no other method but `close` is called.
    virtual bool is_ready() { return true; }

    /// Writes messages that lie back to back, and counts each as sent or dropped.
    virtual void write(Bytes octets, std::span<const exporting::Tally> messages,
                       exporting::DeliveryCounters& counters) = 0;

    /// Does whatever else is due, between writes. Only if `may_wait` may that take a moment.
    /// Returns how long it can do without another call.
    virtual Millis tend(exporting::DeliveryCounters& /*counters*/, bool /*may_wait*/) {
        return never;
    }

    /// No more will come. It has a fate for every message when it returns.
    virtual void finish(exporting::DeliveryCounters& /*counters*/) {}

    /// Last of all. False if the output is not whole.
    virtual bool close() = 0;
};

/// Carries one output's messages from all workers to its writer, in blocks.
class Drain : Pinned {
public:
    struct Block {
        std::vector<u8> octets;
        std::vector<exporting::Tally> messages;
        Millis since = 0;
    };

    /// Each worker may have this many blocks on their way.
    static constexpr std::size_t depth = 256;

    /// Blocks travel to the writer and back, so that the few in use stay in the cache.
    struct Lane {
        SlotRing<Block> filled{depth};
        SlotRing<Block> emptied{depth};
        std::atomic<Millis> written_since = 0;  // of the latest block that the writer has taken
    };

    Drain(std::unique_ptr<MessageWriter> writer, u32 workers, Output& output);
    ~Drain() { close(); }

    Lane& lane(u32 worker) { return lanes_[worker]; }

    bool has_begun() const { return has_begun_.load(std::memory_order_relaxed); }

    /// Wakes the writer, which costs a system call only if it sleeps.
    void ring();

    /// No more blocks will come.
    void begin_closing() {
        closing_ = true;
        ring();
    }

    /// Waits for all that is queued. False if the output is not whole.
    bool close();

private:
    bool await_writer();
    void write_all();
    void sleep(u32 rung, Millis longest);

    std::unique_ptr<MessageWriter> writer_;
    std::deque<Lane> lanes_;
    exporting::DeliveryCounters counters_;
    std::atomic<u32> doorbell_ = 0;
    std::atomic<bool> sleeping_ = false;
    std::atomic<bool> closing_ = false;
    std::atomic<bool> has_begun_ = writer_->is_ready();
    bool is_whole_ = true;
    std::thread thread_;
};

}  // namespace weir::runtime
