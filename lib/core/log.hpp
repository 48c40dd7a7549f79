// Messages to stderr, for every thread but the workers.
#pragma once

#include <string_view>
#include <utility>

#include "core/time.hpp"

namespace weir::log {

void info(std::string_view message);
void warning(std::string_view message);
void error(std::string_view message);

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
