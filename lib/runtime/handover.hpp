#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "core/descriptor.hpp"

namespace weir::runtime {

/// What one run of Weir leaves to the next in a takeover, by name. A later release must go on
/// reading each kind of item, and ignores those that it does not know. For any thread.
class Handover : Pinned {
public:
    struct Item {
        std::string content;
        std::shared_ptr<const Descriptor> descriptor;
    };
    using Items = std::multimap<std::string, Item>;

    void put(std::string name, Item item) {
        const std::scoped_lock lock(mutex_);
        items_.emplace(std::move(name), std::move(item));
    }
    void put(Items items) {
        const std::scoped_lock lock(mutex_);
        while (!items.empty()) {
            items_.insert(items.extract(items.begin()));
        }
    }

    /// Those of this name, in the order that they were put.
    std::vector<Item> take(const std::string& name) {
        const std::scoped_lock lock(mutex_);
        std::vector<Item> found;
        for (auto [at, end] = items_.equal_range(name); at != end; at = items_.erase(at)) {
            found.push_back(std::move(at->second));
        }
        return found;
    }
    Items take_all() {
        const std::scoped_lock lock(mutex_);
        return std::exchange(items_, {});
    }

private:
    std::mutex mutex_;
    Items items_;
};

}  // namespace weir::runtime
