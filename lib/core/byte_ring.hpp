#pragma once

#include <algorithm>
#include <atomic>
#include <vector>

#include "core/endian.hpp"
#include "core/pages.hpp"

namespace weir {

/// A queue of octets between two threads. It has no memory until the first `push`.
class ByteRing : Pinned {
public:
    static constexpr std::size_t capacity = std::size_t{16} << 20;

    /// For the producer.
    std::size_t room() const {
        return capacity -
               (tail_.load(std::memory_order_relaxed) - head_.load(std::memory_order_acquire));
    }

    /// For the producer. It takes all of them or none.
    bool push(Bytes octets) {
        if (octets.size() > room()) [[unlikely]] {
            return false;
        }
        if (memory_.size() == 0) [[unlikely]] {
            memory_ = Pages(capacity);
        }
        const u64 tail = tail_.load(std::memory_order_relaxed);
        const std::size_t before_end = std::min(octets.size(), capacity - (tail % capacity));
        std::ranges::copy(octets.first(before_end), memory_.as<u8>() + (tail % capacity));
        std::ranges::copy(octets.subspan(before_end), memory_.as<u8>());
        tail_.store(tail + octets.size(), std::memory_order_release);
        return true;
    }

    /// For the consumer: moves all that it holds to the end of `out`.
    void drain(std::vector<u8>& out) {
        const u64 tail = tail_.load(std::memory_order_acquire);
        for (u64 head = head_.load(std::memory_order_relaxed); head != tail;) {
            const std::size_t size = std::min(tail - head, capacity - (head % capacity));
            append_bytes(out, {memory_.as<u8>() + (head % capacity), size});
            head += size;
        }
        head_.store(tail, std::memory_order_release);
    }

private:
    Pages memory_;
    alignas(cache_line) std::atomic<u64> head_ = 0;
    alignas(cache_line) std::atomic<u64> tail_ = 0;
};

}  // namespace weir
