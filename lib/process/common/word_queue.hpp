#pragma once

#include <absl/container/inlined_vector.h>

#include <span>
#include <utility>

#include "core/types.hpp"

namespace weir::process {

/// The records of one key that wait for something, a few words for each, the oldest first. There is
/// rarely more than one, which then needs no memory of its own.
class WordQueue {
public:
    bool is_empty() const { return head_ == words_.size(); }
    std::size_t words() const { return words_.size() - head_; }
    const u64* front() const { return &words_[head_]; }

    void push(std::span<const u64> words) {
        words_.insert(words_.end(), words.begin(), words.end());
    }

    void pop(std::size_t words) {
        head_ += words;
        if (2 * head_ >= words_.size()) {
            words_.erase(words_.begin(), words_.begin() + std::exchange(head_, 0));
        }
    }

    void clear() {
        words_.clear();
        head_ = 0;
    }

private:
    absl::InlinedVector<u64, 4> words_;
    std::size_t head_ = 0;
};

}  // namespace weir::process
