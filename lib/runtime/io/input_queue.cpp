#include "runtime/io/input_queue.hpp"

#include <algorithm>
#include <utility>

#include "collect/session_key.hpp"
#include "core/prefetch.hpp"
#include "runtime/worker/worker.hpp"

namespace weir::runtime {
namespace {

constexpr std::size_t input_block_octets = 256 << 10;
constexpr std::size_t input_block_entries = 4096;
constexpr std::size_t input_block_holds = 8;  // as a small file ties up a whole buffer
constexpr std::size_t burst = 32;
constexpr std::size_t worth_waking = 512 << 10;
constexpr u64 longest_sleep = 10'000'000;

/// A file's blocks come full, and few stay in the cache. Live ones may hold a datagram each.
std::size_t depth_for(InputQueue::Kind kind) {
    return kind == InputQueue::Kind::file ? 8 : 128;
}

}  // namespace

class InputQueue::Reader final : public Receiver {
public:
    Reader(InputQueue& queue, u32 worker)
        : queue_(queue), ring_(queue.lanes_[worker].ring), worker_(worker) {}

    Load poll(Worker& worker) override {
        if (!std::exchange(has_begun_, true)) [[unlikely]] {
            ++queue_.readers_;
        }
        const DatagramBlock* block = ring_.front();
        if (block == nullptr) {
            return Load::idle;
        }
        const Entry& first = block->entries[next_];
        if (!first.is_sync) {
            deliver(worker, *block);
        } else if (!meet(worker, first.time)) {
            return Load::idle;
        }
        if (next_ == block->entries.size()) {
            next_ = 0;
            ring_.release();
            if (ring_.size() <= ring_.capacity() / 2) {
                queue_.has_room_.ring();
            }
        }
        return Load::full;
    }

    bool can_wait() const override { return queue_.kind_ != Kind::live; }
    bool can_wait_long() const override { return queue_.kind_ == Kind::file; }
    std::span<const u32> inputs() const override { return queue_.inputs_; }
    void stop() override { queue_.stopped_ = true; }
    bool has_ended() const override { return queue_.closed_ && ring_.is_empty(); }

private:
    void deliver(Worker& worker, const DatagramBlock& block) {
        const u32 input = block.entries[next_].input;
        collect::Collector& collector = worker.collector(input);
        const std::size_t end = std::min(next_ + burst, block.entries.size());
        for (; next_ < end && !block.entries[next_].is_sync && block.entries[next_].input == input;
             ++next_) {
            if (next_ + 1 < block.entries.size()) {
                // Another thread has written it. In a long message the processor prefetches by
                // itself.
                const Bytes payload = block.entries[next_ + 1].datagram.payload;
                prefetch_payload(payload.first(std::min<std::size_t>(payload.size(), 2048)));
            }
            const collect::Datagram& datagram = block.entries[next_].datagram;
            datagram.ends_connection ? collector.end_connection(datagram.connection)
                                     : collector.receive(datagram);
        }
        collector.flush();
    }

    bool meet(Worker& worker, Millis time) {
        if (!waiting_) {
            if (!worker.settle(time)) {
                return false;
            }
            waiting_ = true;
            queue_.barrier_.arrive(worker_);
        }
        if (!queue_.barrier_.all_arrived(worker_)) {
            return false;
        }
        waiting_ = false;
        worker.advance_to(time);
        ++next_;
        return true;
    }

    InputQueue& queue_;
    SlotRing<DatagramBlock>& ring_;
    u32 worker_;
    std::size_t next_ = 0;
    bool waiting_ = false;
    bool has_begun_ = false;
};

InputQueue::InputQueue(std::span<Doorbell> workers, Kind kind, std::vector<u32> inputs)
    : kind_(kind),
      inputs_(std::move(inputs)),
      copies_(input_block_octets),
      barrier_(static_cast<u32>(workers.size())) {
    for (Doorbell& worker : workers) {
        lanes_.emplace_back(depth_for(kind), worker);
    }
}

std::unique_ptr<Receiver> InputQueue::receiver(u32 worker) {
    return std::make_unique<Reader>(*this, worker);
}

bool InputQueue::has_room() const {
    return readers_ == lanes_.size() && std::ranges::all_of(lanes_, [](const Lane& lane) {
               return lane.ring.size() < lane.ring.capacity() / 2;
           });
}

void InputQueue::put(u32 input, const collect::Datagram& datagram, u32 affinity) {
    collect::Datagram copy = datagram;
    copies_.append(datagram.payload);
    copy.payload = copies_.take(datagram.payload.size());
    enter(affinity, input, copy, copies_.hold());
}

/// The domains of one file or connection may describe one another. The files of an input stay on
/// one worker, so that each has ended before the next begins.
u32 InputQueue::affinity_of(u32 input, const collect::Datagram& datagram) const {
    return datagram.has_sender
               ? collect::owner_of(datagram.source.address, static_cast<u32>(lanes_.size()))
           : kind_ == Kind::file ? input
                                 : datagram.connection;
}

void InputQueue::enter(u32 affinity, u32 input, const collect::Datagram& datagram,
                       const ReceiveBuffer::Hold& hold) {
    Lane& lane = lanes_[affinity % static_cast<u32>(lanes_.size())];
    if (DatagramBlock* block = room_for(lane, datagram.payload.size())) {
        if (std::ranges::find(block->holds, hold) == block->holds.end()) {
            block->holds.push_back(hold);
        }
        block->octets += datagram.payload.size();
        block->entries.push_back({.datagram = datagram, .input = input});
    }
}

void InputQueue::synchronize(Millis time) {
    for (Lane& lane : lanes_) {
        if (DatagramBlock* block = room_for(lane, 0)) {
            block->entries.push_back({.is_sync = true, .time = time});
        }
    }
}

/// All lanes are submitted before any wait, as one worker may be waiting to meet another.
InputQueue::DatagramBlock* InputQueue::room_for(Lane& lane, std::size_t size) {
    if (lane.filling != nullptr && lane.filling->octets + size <= input_block_octets &&
        lane.filling->entries.size() < input_block_entries &&
        lane.filling->holds.size() < input_block_holds) {
        return lane.filling;
    }
    if (lane.filling != nullptr) {
        submit();
    }
    while ((lane.filling = lane.ring.vacant()) == nullptr) {
        if (abandoned_) {
            return nullptr;
        }
        submit();
        has_room_.sleep_until(steady_nanoseconds() + longest_sleep);
    }
    reclaim(lane);
    return lane.filling;
}

/// The I/O thread frees the memory, so that no worker has to.
void InputQueue::reclaim(Lane& lane) {
    for (const u64 released = lane.ring.released(); lane.reclaimed < released; ++lane.reclaimed) {
        DatagramBlock& block = lane.ring.used(lane.reclaimed);
        lane.octets -= std::exchange(block.octets, 0);
        block.entries.clear();
        block.holds.clear();
    }
}

void InputQueue::submit() {
    for (Lane& lane : lanes_) {
        reclaim(lane);
        if (const DatagramBlock* block = std::exchange(lane.filling, nullptr)) {
            lane.octets += block->octets;
            lane.ring.publish();
            if (lane.octets >= worth_waking || lane.ring.size() >= lane.ring.capacity() / 4) {
                lane.worker.ring();
            }
        }
    }
}

InputQueue::Mark InputQueue::mark() const {
    Mark mark;
    std::ranges::transform(lanes_, std::back_inserter(mark),
                           [](const Lane& lane) { return lane.ring.published(); });
    return mark;
}

bool InputQueue::has_passed(const Mark& mark) const {
    return std::ranges::equal(
        lanes_, mark, [](const Lane& lane, u64 filled) { return lane.ring.released() >= filled; });
}

void InputQueue::close() {
    submit();
    closed_ = true;
    for (const Lane& lane : lanes_) {
        lane.worker.ring();
    }
}

void InputQueue::abandon() {
    stopped_ = true;
    abandoned_ = true;
    has_room_.ring();
}

}  // namespace weir::runtime
