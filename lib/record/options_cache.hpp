#pragma once

#include <absl/container/flat_hash_map.h>

#include <list>
#include <optional>
#include <string>
#include <vector>

#include "record/options_role.hpp"

namespace weir::record {

/// The latest of each options record that stays true until it is replaced, such as a sampler's
/// rate or an interface's name. Those that report an event or a difference are not kept, as
/// sending them again would count them twice.
class OptionsCache {
public:
    static constexpr std::size_t max_octets = 1 << 20;

    struct Entry {
        ipfix::LayoutPtr layout;
        u16 template_id = 0;
        std::vector<u8> record;
        std::string identity;  // see `OptionsKey`
        std::string content;
        u64 version = 0;  // rises throughout the cache with all news

        std::optional<u64> subject() const { return subject_of(*layout, record.data()); }
    };

    /// Returns whether the cache now says something new. When it is full, the oldest goes.
    bool put(const ipfix::Layout& layout, u16 template_id, Bytes record);

    /// The least recently received first, so that a replay ends on the truth.
    const std::list<Entry>& entries() const { return entries_; }

    std::size_t octets() const { return octets_; }

    template <class Predicate>
    void erase_if(const Predicate& doomed) {
        for (auto entry = entries_.begin(); entry != entries_.end();) {
            entry = doomed(*entry) ? erase(entry) : std::next(entry);
        }
    }

private:
    using Place = std::list<Entry>::iterator;

    static std::size_t size_of(const Entry& entry);
    Place erase(Place entry);

    std::list<Entry> entries_;
    absl::flat_hash_map<std::string_view, Place> by_identity_;
    std::size_t octets_ = 0;
    u64 version_ = 0;
    OptionsKey key_;  // reused, so that a repeated record allocates nothing
};

}  // namespace weir::record
