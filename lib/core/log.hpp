// Messages to stderr, for every thread but the workers.
#pragma once

#include <initializer_list>
#include <string_view>
#include <utility>

#include "core/time.hpp"

namespace weir::log {

enum class Level : u8 { info, warning, error };

/// From now on, `info`, `warning` and `relay` drop what is below this level.
void set_level(Level least);

// In a live run, each of these has a rate limit.
void info(std::string_view message);
void warning(std::string_view message);
void error(std::string_view message);

/// Has no rate limit. It is for what must be on record: ready, stopping, each reload, and the error
/// that ends the process.
void always(Level level, std::string_view message);

/// An error, written without memory or the log's thread, as either may be what has failed.
void last_words(std::initializer_list<std::string_view> parts);

/// For a library's message, which gets no prefix.
void relay(Level level, std::string_view message);

/// For a live run: from now on, messages are rate limited and queued, so that nobody waits long for
/// stderr. A thread must then run `write_queued`.
void start_queueing();
[[noreturn]] void write_queued();

/// Before the process ends: gives stderr a little time to take what is queued.
void flush();

/// Keeps one kind of message to a few in a minute.
class Budget {
public:
    bool take() {
        constexpr unsigned per_minute = 10;
        if (const Millis now = steady_millis(); now >= renewal_) {
            renewal_ = now + minute;
            left_ = per_minute;
        }
        return std::exchange(left_, left_ == 0 ? 0 : left_ - 1) != 0;
    }

private:
    Millis renewal_ = 0;
    unsigned left_ = 0;
};

}  // namespace weir::log
