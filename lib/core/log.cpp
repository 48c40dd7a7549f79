#include "core/log.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <condition_variable>
#include <cstdlib>
#include <deque>
#include <mutex>

#include "core/text.hpp"
#include "core/token_bucket.hpp"

namespace weir::log {
namespace {

/// A child of a service inherits the variable, so the stream that it names must be compared.
bool stderr_is_journal() {
    static const bool is_journal = [] {
        const char* named = secure_getenv("JOURNAL_STREAM");
        struct stat stream{};
        return named != nullptr && fstat(STDERR_FILENO, &stream) == 0 &&
               named == fmt::format("{}:{}", stream.st_dev, stream.st_ino);
    }();
    return is_journal;
}

/// The journal makes an entry of each line, and takes its priority from a prefix.
std::string journal_entry(Level level, std::string_view message) {
    constexpr std::array<std::string_view, 3> priorities{"<6>", "<4>", "<3>"};
    constexpr std::size_t longest = 8 << 10;  // escaped, still below journald's LineMax of 48K
    std::vector<std::string> lines;
    for (const std::string_view line : split(message.substr(0, longest), '\n')) {
        if (!trim(line).empty()) {
            lines.push_back(printable(trim(line)));
        }
    }
    return fmt::format("{}{}{}\n", priorities[static_cast<u8>(level)], fmt::join(lines, " "),
                       message.size() > longest ? "..." : "");
}

std::string compose(Level level, std::string_view message, bool is_ours = true) {
    constexpr std::array<std::string_view, 3> prefixes{
        "weir: ", "weir: warning: ", "weir: error: "};
    return stderr_is_journal()
               ? journal_entry(level, message)
               : fmt::format("{}{}\n", is_ours ? prefixes[static_cast<u8>(level)] : "", message);
}

/// One write for each message, so that lines from several threads do not mix. It avoids stdio,
/// whose lock a blocked thread would keep.
void write_to_stderr(std::string_view line) {
    while (!line.empty()) {
        if (const ssize_t written = ::write(STDERR_FILENO, line.data(), line.size());
            written >= 0) {
            line.remove_prefix(static_cast<std::size_t>(written));
        } else if (errno == EAGAIN) {
            pollfd room{.fd = STDERR_FILENO, .events = POLLOUT};
            poll(&room, 1, -1);
        } else if (errno != EINTR) {
            return;
        }
    }
}

/// The lines that wait for the log's thread.
class LineQueue {
public:
    void add(Level level, std::string line, bool is_limited) {
        std::unique_lock lock(mutex_);
        // Limited lines cannot use up the room of the others.
        const std::size_t room = is_limited ? 256 << 10 : 4 << 20;
        if (octets_ + line.size() > room ||
            (is_limited && buckets_[static_cast<u8>(level)].take(1, steady_millis()) == 0)) {
            if (suppressed_++ == 0) {
                report_at_ = Clock::now() + report_delay;
                work_.notify_one();
            }
            return;
        }
        push(std::move(line));
        // A healthy stderr has such a line when this returns. A stuck one costs a single wait.
        if (!is_limited && !is_behind_ && !await_written(lock, std::chrono::milliseconds(50))) {
            is_behind_ = true;
        }
    }

    [[noreturn]] void write_for_ever() {
        std::unique_lock lock(mutex_);
        for (;;) {
            if (Clock::now() >= report_at_) {
                report_suppressed();
            }
            if (lines_.empty()) {
                is_behind_ = false;
                work_.wait_until(lock, report_at_);
                continue;
            }
            const std::string& line = lines_.front();
            lock.unlock();
            write_to_stderr(line);
            lock.lock();
            octets_ -= line.size();
            lines_.pop_front();
            ++written_;
            progress_.notify_all();
        }
    }

    void flush() {
        std::unique_lock lock(mutex_);
        report_suppressed();
        await_written(lock, std::chrono::seconds(2));
    }

private:
    using Clock = std::chrono::steady_clock;
    static constexpr std::chrono::seconds report_delay{5};

    void push(std::string line) {
        octets_ += line.size();
        lines_.push_back(std::move(line));
        work_.notify_one();
    }

    bool await_written(std::unique_lock<std::mutex>& lock, Clock::duration patience) {
        const u64 all = written_ + lines_.size();
        return progress_.wait_for(lock, patience, [&] { return written_ >= all; });
    }

    void report_suppressed() {
        report_at_ = Clock::time_point::max();
        if (const u64 count = std::exchange(suppressed_, 0); count != 0) {
            push(compose(Level::warning,
                         fmt::format("suppressed {} log message{}", count, count == 1 ? "" : "s")));
        }
    }

    static TokenBucket bucket() { return {/*per_second=*/2, /*burst=*/200}; }

    std::mutex mutex_;
    std::condition_variable work_;
    std::condition_variable progress_;
    std::array<TokenBucket, 3> buckets_{bucket(), bucket(), bucket()};  // by level
    std::deque<std::string> lines_;  // the first may be being written
    std::size_t octets_ = 0;
    u64 written_ = 0;
    u64 suppressed_ = 0;
    Clock::time_point report_at_ = Clock::time_point::max();
    bool is_behind_ = false;
};

/// Never destroyed, as its thread may be stuck in a write when the process ends.
std::atomic<LineQueue*> line_queue = nullptr;

std::atomic<Level> least_level = Level::info;

void emit(Level level, std::string line, bool is_limited) {
    if (is_limited && level < least_level) {
        return;
    }
    if (LineQueue* queue = line_queue) {
        queue->add(level, std::move(line), is_limited);
    } else {
        write_to_stderr(line);
    }
}

}  // namespace

void set_level(Level least) {
    least_level = least;
}

void info(std::string_view message) {
    emit(Level::info, compose(Level::info, message), true);
}

void warning(std::string_view message) {
    emit(Level::warning, compose(Level::warning, message), true);
}

void error(std::string_view message) {
    emit(Level::error, compose(Level::error, message), true);
}

void always(Level level, std::string_view message) {
    emit(level, compose(level, message), false);
}

void last_words(std::initializer_list<std::string_view> parts) {
    constexpr int patience_millis = 2000;
    if (pollfd room{.fd = STDERR_FILENO, .events = POLLOUT}; poll(&room, 1, patience_millis) == 1) {
        std::array<char, 512> line{};
        char* const end =
            fmt::format_to_n(line.data(), line.size() - 1, "{}{}",
                             stderr_is_journal() ? "<3>" : "weir: error: ", fmt::join(parts, ""))
                .out;
        *end = '\n';
        write_to_stderr({line.data(), end + 1});
    }
}

void relay(Level level, std::string_view message) {
    emit(level, compose(level, message, false), true);
}

void start_queueing() {
    line_queue = new LineQueue;
}

void write_queued() {
    line_queue.load()->write_for_ever();
}

void flush() {
    if (LineQueue* queue = line_queue) {
        queue->flush();
    }
}

}  // namespace weir::log
