#pragma once

#include <algorithm>
#include <functional>
#include <span>
#include <vector>

#include "core/prefetch.hpp"
#include "export/resting_ids.hpp"
#include "ipfix/id_hints.hpp"
#include "ipfix/layout.hpp"
#include "record/batch.hpp"

namespace weir::exporting {

/// The Template Mapping of one outgoing domain (RFC 7119 section 4.1). A template keeps its id
/// where that is free. When an exporter reuses an id, the new template gets another, so that no
/// collector can read new records with the old template.
class TemplateMap {
public:
    static constexpr std::size_t capacity = 4096;
    /// Never given to a template: it stands in for ids that name none.
    static constexpr u16 void_id = 0xFFFF;

    /// What Weir's steps have to say of a template's records.
    struct Notes {
        u64 flow_keys = 0;
        const record::Anonymizer* anonymizer = nullptr;
        record::Rate rate{.population = 0, .size = 0};
        u8 distribution = 0;

        static Notes of(const record::Envelope& envelope) {
            return {.flow_keys = envelope.flow_keys,
                    .anonymizer = envelope.anonymizer,
                    .rate = envelope.rate,
                    .distribution = envelope.distribution};
        }
        bool operator==(const Notes&) const = default;
    };

    /// What makes a template one of its own: equal fields with other metadata are another.
    struct Identity {
        u16 incoming_id;              // 0 for Weir's own templates
        const ipfix::Layout& layout;  // as it leaves
        Notes notes;
    };

    struct Entry {
        ipfix::LayoutPtr layout;
        Notes notes;
        u64 original_serial = 0;  // of what the source defined when it was announced
        u64 last_use = 0;
        u16 incoming_id = 0;
        u16 id = 0;
        bool is_active = false;  // it is in the context, with its reports

        bool has(const Identity& identity) const {
            return incoming_id == identity.incoming_id && layout.get() == &identity.layout &&
                   notes == identity.notes;
        }
    };

    explicit TemplateMap(u16 first_spare_id) : next_spare_id_(first_spare_id) {}

    Entry* find(const Identity& identity) {
        const std::size_t hint = hints_[identity.incoming_id];
        if (hint < entries_.size() && entries_[hint].has(identity)) [[likely]] {
            entries_[hint].last_use = ++uses_;
            return &entries_[hint];
        }
        return search(identity);
    }

    /// The map must not be full. This and `evict` move the other entries.
    Entry& add(const Identity& identity, const RestingIds& resting, Millis now);
    /// Removes the entry that has been unused for longest. One that `is_needed` counts as used now,
    /// unless there are very many of those.
    Entry evict(const std::function<bool(const Entry&)>& is_needed);

    /// Removes the entry with this id, which must be there.
    Entry remove(u16 id);

    /// No entry has a later `last_use`.
    u64 latest_use() const { return uses_; }

    /// Old templates may have some fields in all beyond the forms of those that the source defines.
    bool is_full(std::size_t defined_fields) const {
        constexpr std::size_t spare_fields = 65536;
        return entries_.size() >= capacity || fields_ > spare_fields + (4 * defined_fields);
    }
    bool uses(u16 id) const { return std::ranges::binary_search(ids_, id); }
    const Entry* with_id(u16 id) const {
        const auto found = std::ranges::find(entries_, id, &Entry::id);
        return found == entries_.end() ? nullptr : &*found;
    }
    void prefetch() const {
        for (const Entry& entry :
             std::span(entries_).first(std::min<std::size_t>(entries_.size(), 4))) {
            weir::prefetch(&entry);
        }
    }

    std::span<Entry> entries() { return entries_; }

private:
    [[gnu::noinline]] Entry* search(Identity identity);

    std::vector<Entry> entries_;  // sorted by incoming id
    ipfix::IdHints hints_;
    u64 uses_ = 0;
    std::vector<u16> ids_;  // sorted
    u32 fields_ = 0;
    u16 next_spare_id_;
};

}  // namespace weir::exporting
