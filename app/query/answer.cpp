#include "app/query/answer.hpp"

#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <utility>

#include "core/text.hpp"
#include "format/columns/line_writer.hpp"

namespace weir::app::query {

Answer::Answer(const Question& question)
    : unprinted_(
          format::LineWriter(question.columns, question.dialect, question.registry).header()),
      is_for_terminal_(isatty(STDOUT_FILENO) == 1),
      logs_to_terminal_(isatty(STDERR_FILENO) == 1) {
    if (&question.dialect == &Table::dialect) {
        table_.emplace(question.columns);
    }
}

void Answer::add(std::size_t part, Bytes lines) {
    constexpr std::size_t most_waiting = 64 << 20;
    std::unique_lock lock(mutex_);
    moved_on_.wait(
        lock, [&] { return part == first_part_ || later_size_ < most_waiting || is_abandoned(); });
    if (part == first_part_) {
        print(as_text(lines), false);
    } else {
        later_parts_[part].lines += as_text(lines);
        later_size_ += lines.size();
    }
}

void Answer::end_part(std::size_t part) {
    const std::scoped_lock lock(mutex_);
    later_parts_[part].has_ended = true;
    while (auto node = later_parts_.extract(first_part_)) {
        later_size_ -= node.mapped().lines.size();
        print(node.mapped().lines, false);
        first_part_ += node.mapped().has_ended ? 1 : 0;
    }
    moved_on_.notify_all();
}

void Answer::finish() {
    const std::scoped_lock lock(mutex_);
    print({}, true);
    erase_progress();
}

/// A table is aligned the better, the more of it is seen at once.
void Answer::print(std::string_view lines, bool at_once) {
    constexpr std::size_t worth_aligning = 64 << 10;
    has_lines_ |= !lines.empty();
    if (!unprinted_.empty() || table_) {
        lines = unprinted_ += lines;
    }
    if (table_ && !at_once && lines.size() < worth_aligning) {
        return;
    }
    lines = table_ ? table_->align(lines) : lines;
    if (!lines.empty() && !is_abandoned()) {
        erase_progress();
        if (std::fwrite(lines.data(), 1, lines.size(), stdout) != lines.size() ||
            std::fflush(stdout) != 0) {
            is_abandoned_ = true;
            moved_on_.notify_all();
            if (errno != EPIPE) {
                throw Failure("cannot write to stdout: " + error_text(errno));
            }
        }
    }
    unprinted_.clear();
}

void Answer::tick(std::string_view progress) {
    if (pollfd output{.fd = STDOUT_FILENO, .events = 0, .revents = 0};
        poll(&output, 1, 0) == 1 && (output.revents & POLLERR) != 0) {
        abandon();
    }
    const std::scoped_lock lock(mutex_);
    if (is_for_terminal_ && has_lines_) {
        print({}, true);
    }
    erase_progress();
    if (logs_to_terminal_) {
        static_cast<void>(std::fputs((std::string(progress) + '\r').c_str(), stderr));
        shows_progress_ = true;
    }
}

void Answer::hide_progress() {
    const std::scoped_lock lock(mutex_);
    erase_progress();
}

void Answer::erase_progress() {
    if (std::exchange(shows_progress_, false)) {
        static_cast<void>(std::fputs("\r\x1B[K", stderr));
    }
}

void Answer::abandon() {
    const std::scoped_lock lock(mutex_);
    is_abandoned_ = true;
    moved_on_.notify_all();
}

}  // namespace weir::app::query
