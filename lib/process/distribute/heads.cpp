#include "process/distribute/heads.hpp"

#include <algorithm>

namespace weir::process::distribute {

std::pair<u32, bool> Heads::find(const ipfix::Layout& layout, const record::Envelope& envelope,
                                 u64 time) {
    constexpr std::size_t ways = 8;
    const std::size_t slot = envelope.source->handle.slot;
    recent_.resize(std::max(recent_.size(), ways * (slot + 1)));
    u32& recent = recent_[(ways * slot) + (envelope.template_id % ways)];
    keep_alive(layout, time);
    if (recent < heads_.size()) {
        if (Head& head = heads_[recent];
            head.layout == &layout && head.envelope.says_the_same(envelope) &&
            (!keeps_arrival_ || head.envelope.arrival == envelope.arrival)) {
            head.used = time;
            return {recent, false};
        }
    }
    if (free_.empty()) {
        free_.push_back(static_cast<u32>(heads_.size()));
        heads_.emplace_back();
    }
    recent = free_.back();
    free_.pop_back();
    heads_[recent] = {.envelope = envelope, .layout = &layout, .used = time};
    checks_.emplace_back(time, recent);
    return {recent, true};
}

void Heads::keep_alive(const ipfix::Layout& layout, u64 time) {
    auto kept =
        std::ranges::find(layouts_, &layout, [](const Kept& each) { return each.layout.get(); });
    if (kept == layouts_.end()) {
        kept = layouts_.insert(kept, {.layout = layout.shared_from_this()});
    }
    kept->used = time;
}

void Heads::forget_before(u64 time) {
    for (; !checks_.empty() && checks_.front().first < time; checks_.pop_front()) {
        const u32 index = checks_.front().second;
        if (heads_[index].used < time) {
            heads_[index].layout = nullptr;
            free_.push_back(index);
        } else {
            checks_.emplace_back(heads_[index].used, index);
        }
    }
    std::erase_if(layouts_, [time](const Kept& kept) { return kept.used < time; });
}

}  // namespace weir::process::distribute
