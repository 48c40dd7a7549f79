#pragma once

#include <atomic>
#include <memory>

#include "core/endian.hpp"
#include "core/types.hpp"

namespace weir::exporting {

/// Message buffers of one size, which one thread takes and any gives back, without a lock. A spare
/// buffer begins with the address of the next.
class BufferPool : Pinned {
public:
    struct Return {
        BufferPool* pool;  // null for a buffer of its own size

        void operator()(u8* buffer) const {
            pool == nullptr ? delete[] buffer : pool->give_back(buffer);
        }
    };
    using Buffer = std::unique_ptr<u8[], Return>;

    static Buffer unpooled(std::size_t size) { return {new u8[size], {.pool = nullptr}}; }

    /// It must outlive its buffers.
    explicit BufferPool(u16 size) : size_(size) {}
    ~BufferPool() {
        while (const u8* spare = take_spare()) {
            delete[] spare;
        }
    }

    u8* take() {
        u8* const spare = take_spare();
        return spare == nullptr ? new u8[size_] : spare;
    }

    void give_back(u8* buffer) {
        constexpr std::size_t most_octets = 16 << 20;
        if (returned_count_.fetch_add(1, std::memory_order_relaxed) * size_ >= most_octets) {
            delete[] buffer;
            return;
        }
        u8* next = returned_.load(std::memory_order_relaxed);
        do {
            store_raw(buffer, Spare{next});
        } while (!returned_.compare_exchange_weak(next, buffer, std::memory_order_release,
                                                  std::memory_order_relaxed));
    }

private:
    struct Spare {
        u8* next;
    };

    u8* take_spare() {
        if (own_ == nullptr) {
            own_ = returned_.exchange(nullptr, std::memory_order_acquire);
            returned_count_.store(0, std::memory_order_relaxed);
        }
        u8* const spare = own_;
        own_ = spare == nullptr ? nullptr : load_raw<Spare>(spare).next;
        return spare;
    }

    std::size_t size_;
    u8* own_ = nullptr;
    alignas(cache_line) std::atomic<u8*> returned_ = nullptr;
    std::atomic<std::size_t> returned_count_ = 0;
};

}  // namespace weir::exporting
