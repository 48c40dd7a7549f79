#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <thread>
#include <vector>

#include "core/slot_ring.hpp"
#include "export/sink.hpp"

namespace weir::runtime {

/// The blocking end of an output, which runs on a thread of its own.
class MessageWriter : Pinned {
public:
    virtual ~MessageWriter() = default;

    /// Writes messages that lie back to back, and counts each as sent or dropped.
    virtual void write(Bytes octets, std::span<const exporting::Tally> messages,
                       exporting::DeliveryCounters& counters) = 0;

    /// False if the output is not whole.
    virtual bool close() = 0;
};

/// Carries one output's messages from all workers to its writer, in blocks.
class Drain : Pinned {
public:
    struct Block {
        std::vector<u8> octets;
        std::vector<exporting::Tally> messages;
    };

    /// Each worker may have this many blocks on their way.
    static constexpr std::size_t depth = 256;

    /// Blocks travel to the writer and back, so that the few in use stay in the cache.
    struct Lane {
        SlotRing<Block> filled{depth};
        SlotRing<Block> emptied{depth};
    };

    Drain(std::unique_ptr<MessageWriter> writer, u32 workers, CounterGroup& counters);
    ~Drain() { close(); }

    Lane& lane(u32 worker) { return lanes_[worker]; }

    /// Wakes the writer, which costs a system call only if it sleeps.
    void ring() {
        doorbell_.fetch_add(1, std::memory_order_release);
        doorbell_.notify_one();
    }

    /// Waits for all that is queued. False if the output is not whole.
    bool close();

private:
    void write_all();

    std::unique_ptr<MessageWriter> writer_;
    std::deque<Lane> lanes_;
    exporting::DeliveryCounters counters_;
    std::atomic<u32> doorbell_ = 0;
    std::atomic<bool> closing_ = false;
    std::thread thread_;
};

}  // namespace weir::runtime
