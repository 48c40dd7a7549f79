#pragma once

#include <atomic>
#include <vector>

#include "core/types.hpp"

namespace weir {

/// A queue between two threads, whose slots are filled and read in place. Unlike `rte_ring` it
/// needs no EAL, which a configuration without ports does not start.
template <class T>
class SlotRing {
public:
    explicit SlotRing(std::size_t capacity) : slots_(capacity) {}

    /// For the producer: the slot to fill, or null while the ring is full.
    T* vacant() {
        const u64 tail = tail_.load(std::memory_order_relaxed);
        const bool full = tail - head_.load(std::memory_order_acquire) == slots_.size();
        return full ? nullptr : &slots_[tail % slots_.size()];
    }
    void publish() { advance(tail_); }

    /// For the producer: a slot that the consumer has released, by the count of those before it.
    T& used(u64 position) { return slots_[position % slots_.size()]; }

    /// For the consumer: the oldest slot, or null while the ring is empty.
    T* front() {
        return is_empty() ? nullptr
                          : &slots_[head_.load(std::memory_order_relaxed) % slots_.size()];
    }
    void release() { advance(head_); }

    std::size_t size() const {
        return tail_.load(std::memory_order_acquire) - head_.load(std::memory_order_acquire);
    }
    std::size_t capacity() const { return slots_.size(); }
    u64 published() const { return tail_.load(std::memory_order_acquire); }
    u64 released() const { return head_.load(std::memory_order_acquire); }
    bool is_empty() const { return size() == 0; }

private:
    static void advance(std::atomic<u64>& position) {
        position.store(position.load(std::memory_order_relaxed) + 1, std::memory_order_release);
    }

    std::vector<T> slots_;
    alignas(cache_line) std::atomic<u64> head_ = 0;
    alignas(cache_line) std::atomic<u64> tail_ = 0;
};

}  // namespace weir
