#pragma once

#include <mutex>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "core/types.hpp"

namespace weir::collect {

/// Takes what is worth one line in the log from the workers, which do not log, to whoever does.
/// Each text is passed on once, and there is a limit to how many are.
class Notices : Pinned {
public:
    static constexpr std::size_t capacity = 4096;

    /// Returns whether it will be passed on.
    bool add(const std::string& text) {
        const std::scoped_lock lock(mutex_);
        const bool is_news = seen_.size() < capacity && seen_.insert(text).second;
        if (is_news) {
            news_.push_back(text);
        }
        return is_news;
    }

    std::vector<std::string> take_news() {
        const std::scoped_lock lock(mutex_);
        return std::exchange(news_, {});
    }

private:
    std::mutex mutex_;
    std::set<std::string> seen_;
    std::vector<std::string> news_;
};

}  // namespace weir::collect
