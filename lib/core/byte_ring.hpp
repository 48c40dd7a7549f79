#pragma once

#include <algorithm>
#include <atomic>
#include <utility>
#include <vector>

#include "core/endian.hpp"
#include "core/pages.hpp"

namespace weir {

/// Entries of any size, from a thread that never waits to one that may.
class ByteRing : Pinned {
public:
    explicit ByteRing(std::size_t capacity) : capacity_(capacity) {}

    // For the producer.

    /// Or else the first entry gets the memory.
    void reserve() {
        if (memory_.size() == 0) [[unlikely]] {
            memory_ = Pages(capacity_);
        }
    }

    bool is_half_full() const { return room() < capacity_ / 2; }

    /// Adds a part to the open entry.
    void put(Bytes part) {
        overflows_ |= part.size() > room();
        if (overflows_) [[unlikely]] {
            return;
        }
        reserve();
        const std::size_t at = end_ % capacity_;
        const std::size_t straight = std::min(part.size(), capacity_ - at);
        std::ranges::copy(part.first(straight), memory_.as<u8>() + at);
        std::ranges::copy(part.subspan(straight), memory_.as<u8>());
        end_ += part.size();
    }

    /// Publishes the open entry, or drops it and returns false if it did not fit.
    bool commit() {
        end_ = overflows_ ? tail_.load(std::memory_order_relaxed) : end_;
        tail_.store(end_, std::memory_order_release);
        return !std::exchange(overflows_, false);
    }

    bool push(Bytes entry) {
        put(entry);
        return commit();
    }

    /// For the consumer: moves all whole entries to the end of `out`.
    void drain(std::vector<u8>& out) {
        const u64 tail = tail_.load(std::memory_order_acquire);
        for (u64 head = head_.load(std::memory_order_relaxed); head != tail;) {
            const std::size_t size = std::min(tail - head, capacity_ - (head % capacity_));
            append_bytes(out, {memory_.as<u8>() + (head % capacity_), size});
            head += size;
        }
        head_.store(tail, std::memory_order_release);
    }

private:
    std::size_t room() const { return capacity_ - (end_ - head_.load(std::memory_order_acquire)); }

    std::size_t capacity_;
    Pages memory_;
    alignas(cache_line) std::atomic<u64> head_ = 0;
    alignas(cache_line) std::atomic<u64> tail_ = 0;
    u64 end_ = 0;  // of the open entry
    bool overflows_ = false;
};

}  // namespace weir
