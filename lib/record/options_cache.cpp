#include "record/options_cache.hpp"

namespace weir::record {

bool OptionsCache::put(const ipfix::Layout& layout, u16 template_id, Bytes record) {
    if (role_of(layout) == OptionsRole::event) {
        return false;
    }
    if (withdraws_common_properties(layout)) {
        const std::size_t before = entries_.size();
        erase_if([id = common_properties_of(layout, record.data())](const Entry& entry) {
            return common_properties_of(*entry.layout, entry.record.data()) == id;
        });
        return entries_.size() != before;
    }

    key_.read(layout, template_id, record.data());
    const auto known = by_identity_.find(key_.identity);
    const bool is_news = known == by_identity_.end() || known->second->content != key_.content ||
                         known->second->layout.get() != &layout;
    if (known == by_identity_.end()) {
        Entry& fresh =
            entries_.emplace_back(Entry{.template_id = template_id, .identity = key_.identity});
        by_identity_.emplace(fresh.identity, std::prev(entries_.end()));
    } else {
        octets_ -= size_of(*known->second);
        entries_.splice(entries_.end(), entries_, known->second);
    }
    Entry& entry = entries_.back();
    entry.layout = is_news ? layout.shared_from_this() : entry.layout;
    entry.version = is_news ? ++version_ : entry.version;
    copy_for_repeat(layout, record, entry.record);
    entry.content = key_.content;
    for (octets_ += size_of(entry); octets_ > max_octets;) {
        erase(entries_.begin());
    }
    return is_news;
}

/// About a third of the memory that it takes.
std::size_t OptionsCache::size_of(const Entry& entry) {
    constexpr std::size_t overhead = 32;
    return entry.record.size() + ((entry.identity.size() + entry.content.size()) / 2) + overhead;
}

OptionsCache::Place OptionsCache::erase(Place entry) {
    octets_ -= size_of(*entry);
    by_identity_.erase(entry->identity);
    return entries_.erase(entry);
}

}  // namespace weir::record
