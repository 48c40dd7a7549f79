#pragma once

#include <algorithm>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace weir::config {

/// The positions of the items of a list, by their names.
class NameIndex {
public:
    NameIndex() = default;
    template <class Item>
    explicit NameIndex(const std::vector<Item>& items) {
        std::ranges::for_each(items, [this](const Item& item) { add(item.name); });
    }

    /// Gives it the next position. False if it has one already.
    bool add(const std::string& name) { return positions_.emplace(name, positions_.size()).second; }

    std::optional<std::size_t> find(const std::string& name) const {
        const auto found = positions_.find(name);
        return found == positions_.end() ? std::nullopt : std::optional(found->second);
    }

private:
    std::map<std::string, std::size_t> positions_;
};

}  // namespace weir::config
