#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "collect/datagram.hpp"
#include "core/slot_ring.hpp"
#include "runtime/driver.hpp"
#include "runtime/io/doorbell.hpp"
#include "runtime/io/receive_buffer.hpp"
#include "runtime/worker/barrier.hpp"

namespace weir::runtime {

/// Carries datagrams from one I/O thread to the workers that own their exporters, in blocks.
/// The thread waits while a worker is behind; nothing is dropped here. A worker that sleeps is
/// woken only for much, and finds the rest within a millisecond by itself.
class InputQueue : Pinned {
public:
    /// Whether the workers may leave it unread: for long, while an output is congested, or never.
    enum class Kind : u8 { file, stream, live };

    /// How far each worker's lane had been filled at some moment.
    using Mark = std::vector<u64>;

    InputQueue(std::span<Doorbell> workers, Kind kind, std::vector<u32> inputs);

    std::unique_ptr<Receiver> receiver(u32 worker);

    // For the I/O thread.

    /// Whether the workers have asked for no more.
    bool is_stopped() const { return stopped_.load(std::memory_order_relaxed); }
    bool is_abandoned() const { return abandoned_; }
    /// Whether all workers have begun, and a block can be put without waiting.
    bool has_room() const;
    /// Copies the payload.
    void put(u32 input, const collect::Datagram& datagram) {
        put(input, datagram, affinity_of(input, datagram));
    }
    /// The same, where datagrams of one `affinity` must go to one worker.
    void put(u32 input, const collect::Datagram& datagram, u32 affinity);
    /// Leaves the payload where it is, and keeps the hold until the worker is done with it.
    void put(u32 input, const collect::Datagram& datagram, const ReceiveBuffer::Hold& hold) {
        enter(affinity_of(input, datagram), input, datagram, hold);
    }
    /// No worker takes a later datagram until all are done with the earlier ones. Then they move
    /// their clocks to `time`.
    void synchronize(Millis time);
    /// Lets the workers see all that has been put.
    void submit();
    void close();

    /// Of all that has been submitted, and whether the workers are done with that.
    Mark mark() const;
    bool has_passed(const Mark& mark) const;

    /// Frees a waiting I/O thread when the workers are gone.
    void abandon();

private:
    class Reader;

    struct Entry {
        collect::Datagram datagram;
        u32 input = 0;
        bool is_sync = false;
        Millis time = 0;
    };

    struct DatagramBlock {
        std::vector<Entry> entries;
        std::vector<ReceiveBuffer::Hold> holds;  // the I/O thread's own
        std::size_t octets = 0;
    };

    struct Lane {
        Lane(std::size_t depth, Doorbell& own) : ring(depth), worker(own) {}
        SlotRing<DatagramBlock> ring;
        Doorbell& worker;
        DatagramBlock* filling = nullptr;
        u64 reclaimed = 0;       // blocks
        std::size_t octets = 0;  // in the later ones that have been submitted
    };

    u32 affinity_of(u32 input, const collect::Datagram& datagram) const;
    void enter(u32 affinity, u32 input, const collect::Datagram& datagram,
               const ReceiveBuffer::Hold& hold);
    DatagramBlock* room_for(Lane& lane, std::size_t size);
    static void reclaim(Lane& lane);

    Kind kind_;
    std::vector<u32> inputs_;
    std::deque<Lane> lanes_;
    ReceiveBuffer copies_;
    Doorbell has_room_;
    Barrier barrier_;
    std::atomic<std::size_t> readers_ = 0;
    std::atomic<bool> stopped_ = false;
    std::atomic<bool> closed_ = false;
    std::atomic<bool> abandoned_ = false;
};

}  // namespace weir::runtime
