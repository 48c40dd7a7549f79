#pragma once

#include <bit>
#include <utility>

#include "core/prefetch.hpp"
#include "process/common/chunks.hpp"

namespace weir::process {

/// The records that wait for something, a few words for each, in a queue for each key. They lie
/// apart from the keys, most of which have none, so that an entry of the table stays small.
class Waiters {
public:
    struct Queue {
        u32 first = 0;
        u32 last = 0;

        bool is_empty() const { return first == 0; }
    };

    explicit Waiters(std::size_t words) : stride_(std::bit_ceil(1 + words)) { append(); }

    /// In all queues.
    std::size_t size() const { return size_; }

    /// The words of the oldest, which last until the next `push`.
    const u64* front(Queue queue) const { return &link_of(queue.first) + 1; }
    void prefetch_front(Queue queue) const { prefetch(front(queue)); }

    /// Returns where the words go.
    u64* push(Queue& queue) {
        const u32 number =
            spare_ == 0 ? append() : std::exchange(spare_, static_cast<u32>(link_of(spare_)));
        if (queue.is_empty()) {
            queue.first = number;
        } else {
            link_of(queue.last) = number;
        }
        queue.last = number;
        ++size_;
        u64& link = link_of(number);
        link = 0;
        return &link + 1;
    }

    void pop(Queue& queue) {
        const u32 number = queue.first;
        queue.first = static_cast<u32>(std::exchange(link_of(number), spare_));
        spare_ = number;
        --size_;
    }

    void clear(Queue& queue) {
        while (!queue.is_empty()) {
            pop(queue);
        }
    }

private:
    u64& link_of(u32 number) const { return words_[number * stride_]; }

    [[gnu::noinline]] u32 append() {
        for (std::size_t word = 0; word < stride_; ++word) {
            words_.append();
        }
        return static_cast<u32>((words_.size() / stride_) - 1);
    }

    std::size_t stride_;  // a power of two, so that a waiter lies in one section
    Chunks<u64> words_;   // of each waiter, after the number of the next; 0 stands for none
    std::size_t size_ = 0;
    u32 spare_ = 0;
};

}  // namespace weir::process
