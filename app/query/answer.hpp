#pragma once

#include <atomic>
#include <condition_variable>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "app/query/question.hpp"
#include "app/query/table.hpp"

namespace weir::app::query {

/// Standard output. Lanes fill its numbered parts side by side, and it prints them in order.
class Answer : Pinned {
public:
    explicit Answer(const Question& question);

    /// Waits while too much lies behind an earlier part. Throws `Failure`, as do those below.
    void add(std::size_t part, Bytes lines);
    void end_part(std::size_t part);
    void finish();

    /// On a terminal, until the next lines or the next call. An empty text only erases.
    void show_progress(std::string_view text);

    /// Nothing more is wanted, as the reader has gone or a lane has failed.
    void abandon();
    bool is_abandoned() const { return is_abandoned_.load(std::memory_order_relaxed); }

private:
    struct Part {
        std::string lines;
        bool has_ended = false;
    };

    void print(std::string_view lines, bool is_last);
    void erase_progress();

    std::mutex mutex_;
    std::condition_variable moved_on_;
    std::size_t first_part_ = 0;
    std::map<std::size_t, Part> later_parts_;
    std::size_t later_size_ = 0;
    std::string unprinted_;
    std::optional<Table> table_;
    const bool has_terminal_;
    bool shows_progress_ = false;
    std::atomic<bool> is_abandoned_ = false;
};

}  // namespace weir::app::query
