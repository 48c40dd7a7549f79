#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "core/types.hpp"

namespace weir::exporting {

/// Immutable entries in the order of their `key`. A copy shares all chunks of entries with the
/// original until it changes one. The original must not change any more, so that other threads can
/// read it.
template <class Entry>
class SharedMap {
public:
    using EntryPtr = std::shared_ptr<const Entry>;

    SharedMap() = default;
    SharedMap(const SharedMap& other) : slots_(other.slots_) {
        for (Slot& slot : slots_) {
            slot.is_own = false;
        }
    }
    SharedMap(SharedMap&&) noexcept = default;
    SharedMap& operator=(const SharedMap&) = delete;
    SharedMap& operator=(SharedMap&&) noexcept = default;
    ~SharedMap() = default;

    bool empty() const { return slots_.empty(); }
    const Entry& front() const { return *slots_.front().chunk->front(); }
    const Entry& back() const { return *slots_.back().chunk->back(); }

    const Entry* find(u64 key) const {
        if (empty()) {
            return nullptr;
        }
        const Chunk& chunk = *slots_[slot_of(key)].chunk;
        const auto at = std::ranges::lower_bound(chunk, key, {}, key_of);
        return at != chunk.end() && (*at)->key == key ? at->get() : nullptr;
    }

    /// The key must be new.
    void insert(EntryPtr entry) {
        if (empty()) {
            slots_.push_back({.chunk = std::make_shared<Chunk>(1, std::move(entry))});
            return;
        }
        const std::size_t slot = slot_of(entry->key);
        Chunk& chunk = own(slot);
        const auto at = std::ranges::lower_bound(chunk, entry->key, {}, key_of);
        chunk.insert(at, std::move(entry));
        if (chunk.size() == 2 * chunk_size) {
            slots_.insert(
                slots_.begin() + static_cast<std::ptrdiff_t>(slot) + 1,
                {.chunk = std::make_shared<Chunk>(chunk.begin() + chunk_size, chunk.end())});
            chunk.resize(chunk_size);
        }
    }

    /// The key must be there.
    void erase(u64 key) {
        const std::size_t slot = slot_of(key);
        Chunk& chunk = own(slot);
        chunk.erase(std::ranges::lower_bound(chunk, key, {}, key_of));
        if (chunk.empty()) {
            slots_.erase(slots_.begin() + static_cast<std::ptrdiff_t>(slot));
        }
    }

    template <class Visit>
    void for_each(const Visit& visit) const {
        for_each_not_in({}, visit);
    }

    /// Visits the entries that `other` does not share, without looking into the chunks that it
    /// does.
    template <class Visit>
    void for_each_not_in(const SharedMap& other, const Visit& visit) const {
        for (const Slot& slot : slots_) {
            if (!other.empty() &&
                other.slots_[other.slot_of(first_key(slot))].chunk == slot.chunk) {
                continue;
            }
            for (const EntryPtr& entry : *slot.chunk) {
                if (other.find(entry->key) != entry.get()) {
                    visit(*entry);
                }
            }
        }
    }

    /// About the memory that a copy does not share, after a change.
    std::size_t own_octets() const {
        return (slots_.size() * sizeof(Slot)) +
               (empty() ? 0 : slots_.back().chunk->size() * sizeof(EntryPtr));
    }

private:
    static constexpr std::size_t chunk_size = 32;
    using Chunk = std::vector<EntryPtr>;

    struct Slot {
        std::shared_ptr<Chunk> chunk;  // never empty
        bool is_own = true;
    };

    static u64 key_of(const EntryPtr& entry) { return entry->key; }
    static u64 first_key(const Slot& slot) { return slot.chunk->front()->key; }

    std::size_t slot_of(u64 key) const {
        const auto after = std::ranges::upper_bound(slots_, key, {}, first_key) - slots_.begin();
        return after == 0 ? 0 : static_cast<std::size_t>(after - 1);
    }

    Chunk& own(std::size_t index) {
        if (Slot& slot = slots_[index]; !slot.is_own) {
            slot = {.chunk = std::make_shared<Chunk>(*slot.chunk)};
        }
        return *slots_[index].chunk;
    }

    std::vector<Slot> slots_;
};

}  // namespace weir::exporting
