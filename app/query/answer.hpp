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

    /// For a query that takes a while: it notices a closed pipe, and shows a terminal the lines so
    /// far and the progress.
    void tick(std::string_view progress);
    void hide_progress();

    /// Nothing more is wanted, as the reader has gone or a lane has failed.
    void abandon();
    bool is_abandoned() const { return is_abandoned_.load(std::memory_order_relaxed); }

private:
    struct Part {
        std::string lines;
        bool has_ended = false;
    };

    void print(std::string_view lines, bool at_once);
    void erase_progress();

    std::mutex mutex_;
    std::condition_variable moved_on_;
    std::size_t first_part_ = 0;
    std::map<std::size_t, Part> later_parts_;
    std::size_t later_size_ = 0;
    std::string unprinted_;
    std::optional<Table> table_;
    const bool is_for_terminal_;
    const bool logs_to_terminal_;
    bool has_lines_ = false;
    bool shows_progress_ = false;
    std::atomic<bool> is_abandoned_ = false;
};

}  // namespace weir::app::query
