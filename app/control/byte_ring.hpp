#pragma once

#include <algorithm>
#include <atomic>
#include <utility>
#include <vector>

#include "core/types.hpp"

namespace weir::app::control {

/// Entries of any size, from a thread that never waits or allocates to one that may.
class ByteRing : Pinned {
public:
    explicit ByteRing(std::size_t capacity) : octets_(capacity) {}

    /// For the producer: adds a part to the open entry.
    void put(Bytes part) {
        overflows_ |= end_ + part.size() - head_.load(std::memory_order_acquire) > octets_.size();
        if (!overflows_) {
            const std::size_t at = end_ % octets_.size();
            const std::size_t straight = std::min(part.size(), octets_.size() - at);
            std::ranges::copy(part.first(straight), &octets_[at]);
            std::ranges::copy(part.subspan(straight), octets_.data());
            end_ += part.size();
        }
    }

    /// Publishes the open entry, or drops it and returns false if it did not fit.
    bool commit() {
        end_ = overflows_ ? tail_.load(std::memory_order_relaxed) : end_;
        tail_.store(end_, std::memory_order_release);
        return !std::exchange(overflows_, false);
    }

    /// For the consumer: all whole entries, back to back.
    std::vector<u8> take_all() {
        const u64 head = head_.load(std::memory_order_relaxed);
        std::vector<u8> taken(tail_.load(std::memory_order_acquire) - head);
        const std::size_t at = head % octets_.size();
        const std::size_t straight = std::min(taken.size(), octets_.size() - at);
        u8* const rest = std::copy_n(&octets_[at], straight, taken.data());
        std::copy_n(octets_.data(), taken.size() - straight, rest);
        head_.store(head + taken.size(), std::memory_order_release);
        return taken;
    }

private:
    std::vector<u8> octets_;
    alignas(cache_line) std::atomic<u64> head_ = 0;
    alignas(cache_line) std::atomic<u64> tail_ = 0;
    u64 end_ = 0;  // of the open entry
    bool overflows_ = false;
};

}  // namespace weir::app::control
