#include "export/template_map.hpp"

#include "core/search.hpp"

namespace weir::exporting {

TemplateMap::Entry* TemplateMap::search(Identity identity) {
    auto at = first_not_below(entries_, identity.incoming_id, &Entry::incoming_id);
    for (; at != entries_.end() && at->incoming_id == identity.incoming_id; ++at) {
        if (at->has(identity)) {
            at->last_use = ++uses_;
            hints_.set(identity.incoming_id, at - entries_.begin());
            return &*at;
        }
    }
    return nullptr;
}

TemplateMap::Entry& TemplateMap::add(const Identity& identity, const RestingIds& resting,
                                     Millis now) {
    const u16 incoming_id = identity.incoming_id;
    // Spare ids go round the whole range, so that one is reused as late as can be.
    u16 id = incoming_id;
    while (id < ipfix::first_template_id || id == void_id || uses(id) ||
           resting.bars(id, identity.layout, now)) {
        id = next_spare_id_++;
    }
    ids_.insert(std::ranges::lower_bound(ids_, id), id);
    fields_ += static_cast<u32>(identity.layout.fields().size());
    // The newest goes first among those of its incoming id, where `find` meets it at once.
    return *entries_.insert(
        std::ranges::lower_bound(entries_, incoming_id, {}, &Entry::incoming_id),
        {.layout = identity.layout.shared_from_this(),
         .notes = identity.notes,
         .last_use = ++uses_,
         .incoming_id = incoming_id,
         .id = id});
}

TemplateMap::Entry TemplateMap::evict(const std::function<bool(const Entry&)>& is_needed) {
    for (unsigned spared = 0;; ++spared) {
        Entry& oldest = *std::ranges::min_element(entries_, {}, &Entry::last_use);
        if (spared == 256 || !is_needed(oldest)) {
            return remove(oldest.id);
        }
        oldest.last_use = ++uses_;
    }
}

TemplateMap::Entry TemplateMap::remove(u16 id) {
    const auto found = std::ranges::find(entries_, id, &Entry::id);
    Entry entry = std::move(*found);
    entries_.erase(found);
    ids_.erase(std::ranges::lower_bound(ids_, entry.id));
    fields_ -= static_cast<u32>(entry.layout->fields().size());
    return entry;
}

}  // namespace weir::exporting
