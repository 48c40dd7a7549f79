#pragma once

#include <array>
#include <atomic>
#include <vector>

#include "core/types.hpp"

namespace weir::runtime {

/// A bit for each worker and each stage that holds records, which says that the stage may have
/// work. It is a hint: the stages share their data by means of their own, and one that is raised
/// just as it is taken may be missed.
class ReadyFlags {
public:
    static constexpr std::size_t word_bits = 64;

    ReadyFlags(u32 workers, std::size_t stages)
        : workers_(workers), lines_(workers * ((stages / (word_bits * line_words)) + 1)) {}

    /// On all workers, as the work that one does may leave some for the others.
    void raise(std::size_t stage) {
        const u64 bit = u64{1} << stage % word_bits;
        for (u32 worker = 0; worker < workers_; ++worker) {
            if (std::atomic<u64>& flags = word_of(worker, stage / word_bits);
                (flags.load(std::memory_order_relaxed) & bit) == 0) {
                flags.fetch_or(bit, std::memory_order_release);
            }
        }
    }

    /// The bits of one word, which are then clear.
    u64 take(u32 worker, std::size_t word) {
        std::atomic<u64>& flags = word_of(worker, word);
        return flags.load(std::memory_order_relaxed) == 0
                   ? 0
                   : flags.exchange(0, std::memory_order_acquire);
    }

private:
    static constexpr std::size_t line_words = cache_line / sizeof(u64);

    struct alignas(cache_line) Line {
        std::array<std::atomic<u64>, line_words> words{};
    };

    std::atomic<u64>& word_of(u32 worker, std::size_t word) {
        return lines_[(word / line_words * workers_) + worker].words[word % line_words];
    }

    u32 workers_;
    std::vector<Line> lines_;
};

}  // namespace weir::runtime
