#include "export/resting_ids.hpp"

#include <xxhash.h>

#include <algorithm>

namespace weir::exporting {
namespace {

u32 meaning_of(const ipfix::Layout& layout) {
    const Bytes definition = layout.definition();
    return static_cast<u32>(
        XXH3_64bits_withSeed(definition.data(), definition.size(), layout.template_set()));
}

}  // namespace

void RestingIds::add(u16 id, const ipfix::Layout& layout, Millis until) {
    const Entry entry{.until = until, .meaning = meaning_of(layout), .id = id};
    const auto at = std::ranges::lower_bound(entries_, id, {}, &Entry::id);
    if (at != entries_.end() && at->id == id) {
        *at = entry;
        return;
    }
    entries_.insert(at, entry);
    if (entries_.size() > capacity) {
        entries_.erase(std::ranges::min_element(entries_, {}, &Entry::until));
    }
}

bool RestingIds::bars(u16 id, const ipfix::Layout& layout, Millis now) const {
    const auto at = std::ranges::lower_bound(entries_, id, {}, &Entry::id);
    return at != entries_.end() && at->id == id && now < at->until &&
           at->meaning != meaning_of(layout);
}

void RestingIds::expire(Millis now) {
    std::erase_if(entries_, [now](const Entry& entry) { return entry.until <= now; });
    entries_.shrink_to_fit();
}

}  // namespace weir::exporting
