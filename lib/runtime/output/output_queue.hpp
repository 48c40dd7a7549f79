#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <vector>

#include "deliver/account.hpp"

namespace weir::runtime {

/// Carries one output's messages from all workers to its writer, without a lock or a copy. Each
/// worker keeps to its own limit.
class OutputQueue : Pinned {
public:
    struct Block {
        std::vector<exporting::Message> messages;
        u32 worker = 0;
        Millis since = 0;
        Block* earlier = nullptr;
    };

    /// How far one worker's messages have come.
    struct Lane {
        alignas(cache_line) deliver::Volume given;
        alignas(cache_line) std::atomic<u64> taken_memory = 0;
        std::atomic<u64> taken_records = 0;
        std::atomic<Millis> taken_since = 0;  // of the latest block that is wholly taken
    };

    explicit OutputQueue(u32 workers) : lanes_(workers), progress_(workers) {}
    ~OutputQueue() { gather(); }

    std::deque<Lane>& lanes() { return lanes_; }

    /// For any worker.
    void push(std::unique_ptr<Block> block) {
        Block* const newest = block.release();
        newest->earlier = newest_.load(std::memory_order_relaxed);
        while (!newest_.compare_exchange_weak(newest->earlier, newest, std::memory_order_release,
                                              std::memory_order_relaxed)) {
        }
    }

    // For the writer.

    /// The oldest message, or null.
    const exporting::Message* front() {
        if (blocks_.empty()) {
            gather();
        }
        return blocks_.empty() ? nullptr : &blocks_.front()->messages[next_];
    }

    /// There must be a `front`.
    exporting::Message take() {
        Block& block = *blocks_.front();
        exporting::Message message = std::move(block.messages[next_++]);
        Progress& progress = progress_[block.worker];
        progress.memory += message.memory;
        progress.records += message.tally.records;
        if (next_ == block.messages.size()) {
            progress.since = block.since;
            blocks_.pop_front();
            next_ = 0;
        }
        return message;
    }

    /// Lets the workers see what has been taken. From then on the output's status must tell of it.
    void acknowledge() {
        for (std::size_t worker = 0; worker < lanes_.size(); ++worker) {
            lanes_[worker].taken_records = progress_[worker].records;
            lanes_[worker].taken_since = progress_[worker].since;
            lanes_[worker].taken_memory = progress_[worker].memory;
        }
    }

private:
    struct Progress {
        u64 memory = 0;
        u64 records = 0;
        Millis since = 0;
    };

    void gather() {
        const auto known = static_cast<std::ptrdiff_t>(blocks_.size());
        for (Block* block = newest_.exchange(nullptr, std::memory_order_acquire); block != nullptr;
             block = block->earlier) {
            blocks_.emplace(blocks_.begin() + known, block);
        }
    }

    alignas(cache_line) std::atomic<Block*> newest_ = nullptr;
    alignas(cache_line) std::deque<Lane> lanes_;
    std::deque<std::unique_ptr<Block>> blocks_;
    std::size_t next_ = 0;
    std::vector<Progress> progress_;
};

}  // namespace weir::runtime
