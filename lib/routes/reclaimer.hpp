#pragma once

#include <atomic>
#include <deque>
#include <list>
#include <memory>
#include <mutex>
#include <vector>

#include "core/types.hpp"

namespace weir::routes {

/// Memory that one thread changes while others read it without a lock. What the writer has unlinked
/// is freed once every reader that could have seen it has finished.
class Reclaimer : Pinned {
    struct alignas(cache_line) Slot {
        std::atomic<u64> since = 0;  // the epoch in which it began to read, or 0
    };

public:
    /// For one thread.
    class Reader : Pinned {
    public:
        explicit Reader(Reclaimer& owner);
        ~Reader();

        /// Whatever it finds between these two calls stays valid until the second.
        void lock() { slot_->since.exchange(owner_.epoch_); }
        void unlock() { slot_->since.store(0, std::memory_order_release); }

    private:
        Reclaimer& owner_;
        std::list<Slot>::iterator slot_;
    };

    Reclaimer() = default;
    ~Reclaimer();

    // For the writer.

    void* allocate(std::size_t size) {
        octets_ += size;
        return ::operator new(size);
    }
    /// At once, for what no reader can reach.
    void release(const void* memory, std::size_t size) {
        octets_ -= size;
        ::operator delete(const_cast<void*>(memory));
    }
    void retire(const void* memory, std::size_t size) {
        octets_ -= size;
        newest_.blocks.push_back(const_cast<void*>(memory));
    }
    void retire(std::shared_ptr<const void> object) {
        newest_.objects.push_back(std::move(object));
    }

    /// Frees what it can. All that has been retired must be unlinked by now.
    void collect();

    /// The same, but waits for the readers, which takes microseconds.
    void drain();

    u64 octets() const { return octets_; }

private:
    struct Garbage {
        u64 epoch = 0;
        std::vector<void*> blocks;
        std::vector<std::shared_ptr<const void>> objects;
    };

    void free_oldest();

    alignas(cache_line) std::atomic<u64> epoch_ = 1;
    alignas(cache_line) u64 octets_ = 0;
    Garbage newest_;
    std::deque<Garbage> waiting_;
    std::mutex enrolling_;
    std::list<Slot> slots_;
};

}  // namespace weir::routes
