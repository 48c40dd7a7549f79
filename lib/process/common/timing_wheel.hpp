#pragma once

#include <array>
#include <span>
#include <vector>

#include "core/prefetch.hpp"
#include "process/common/chunks.hpp"

namespace weir::process {

/// A queue of numbers for each of the next ticks. They lie side by side, and not in a list through
/// the entries that they name, so that the misses for those entries can overlap.
class TimingWheel {
public:
    static constexpr u64 ticks = 2048;
    static constexpr std::size_t block_size = 14;

    /// Only after the first `push`.
    bool is_empty(u64 tick) const { return queues_[tick % ticks].first == 0; }

    void push(u64 tick, u32 number) {
        if (queues_.empty()) [[unlikely]] {
            queues_.resize(ticks);  // only now, as many tables stay empty
        }
        Queue& queue = queues_[tick % ticks];
        if (queue.first == 0 || blocks_[queue.last].end == block_size) {
            const u32 fresh = blocks_.allocate();
            blocks_[fresh] = {};
            (queue.first == 0 ? queue.first : blocks_[queue.last].next) = fresh;
            queue.last = fresh;
        }
        Block& block = blocks_[queue.last];
        block.numbers[block.end++] = number;
    }

    /// Moves the first few of a queue that is not empty to `out`, and returns how many.
    std::size_t pop(u64 tick, std::span<u32> out) {
        u32& first = queues_[tick % ticks].first;
        Block& block = blocks_[first];
        prefetch(&blocks_[block.next]);
        const auto count = std::min<std::size_t>(out.size(), block.end - block.begin);
        std::copy_n(&block.numbers[block.begin], count, out.data());
        block.begin += count;
        if (block.begin == block.end) {
            blocks_.free(std::exchange(first, block.next));
        }
        return count;
    }

private:
    struct alignas(cache_line) Block {
        std::array<u32, block_size> numbers{};
        u16 begin = 0;
        u16 end = 0;
        u32 next = 0;
    };

    struct Queue {
        u32 first = 0;
        u32 last = 0;
    };

    std::vector<Queue> queues_;
    NumberedPool<Block> blocks_;
};

}  // namespace weir::process
