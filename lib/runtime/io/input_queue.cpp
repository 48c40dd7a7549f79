#include "runtime/io/input_queue.hpp"

#include <algorithm>
#include <utility>

#include "collect/session_key.hpp"
#include "runtime/worker/backoff.hpp"
#include "runtime/worker/worker.hpp"

namespace weir::runtime {
namespace {

constexpr std::size_t input_block_octets = 256 << 10;
constexpr std::size_t input_block_entries = 4096;
constexpr std::size_t burst = 32;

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
};

InputQueue::InputQueue(u32 workers, Kind kind, std::vector<u32> inputs)
    : kind_(kind), inputs_(std::move(inputs)), barrier_(workers) {
    for (u32 worker = 0; worker < workers; ++worker) {
        lanes_.emplace_back(depth_for(kind));
    }
}

std::unique_ptr<Receiver> InputQueue::receiver(u32 worker) {
    return std::make_unique<Reader>(*this, worker);
}

void InputQueue::put(u32 input, const collect::Datagram& datagram) {
    // The domains of one file or connection may describe one another. The files of an input stay on
    // one worker, so that each has ended before the next begins.
    const auto workers = static_cast<u32>(lanes_.size());
    Lane& lane =
        lanes_[datagram.has_sender ? collect::owner_of(datagram.source.address, workers)
                                   : (kind_ == Kind::file ? input : datagram.connection) % workers];
    if (DatagramBlock* block = room_for(lane, datagram.payload.size())) {
        append_bytes(block->octets, datagram.payload);
        block->entries.push_back({.datagram = datagram, .input = input});
        block->entries.back().datagram.payload = Bytes(block->octets).last(datagram.payload.size());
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
    if (lane.filling != nullptr && lane.filling->octets.size() + size <= input_block_octets &&
        lane.filling->entries.size() < input_block_entries) {
        return lane.filling;
    }
    if (lane.filling != nullptr) {
        submit();
    }
    for (Backoff backoff; (lane.filling = lane.ring.vacant()) == nullptr; backoff.wait()) {
        if (abandoned_) {
            return nullptr;
        }
        submit();
    }
    lane.filling->octets.clear();
    lane.filling->octets.reserve(
        std::max(input_block_octets, size));  // so that entries can point into it
    lane.filling->entries.clear();
    return lane.filling;
}

void InputQueue::submit() {
    for (Lane& lane : lanes_) {
        if (std::exchange(lane.filling, nullptr) != nullptr) {
            lane.ring.publish();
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
}

void InputQueue::abandon() {
    stopped_ = true;
    abandoned_ = true;
}

}  // namespace weir::runtime
