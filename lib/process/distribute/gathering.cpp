#include "process/distribute/gathering.hpp"

#include <algorithm>
#include <numeric>

namespace weir::process::distribute {

void Gathering::prepare(const ipfix::Layout& layout, std::size_t size) {
    if (used_ + size > log_.size() * sizeof(u64)) {
        log_.resize((used_ + size) * 3 / 2 / sizeof(u64));
    }
    if (std::ranges::find(layouts_, &layout, &ipfix::LayoutPtr::get) == layouts_.end()) {
        layouts_.push_back(layout.shared_from_this());
    }
    latest_layout_ = &layout;
}

void Gathering::drain(record::BatchWriter& writer, Scratch& scratch) {
    const u8* const log = reinterpret_cast<const u8*>(log_.data());
    const auto head_at = [log](u64 place) {
        return reinterpret_cast<const Head*>(log + static_cast<u32>(place));
    };
    auto& [places, sorted] = scratch;
    places.clear();
    u64 slots = 0;
    for (std::size_t at = 0; at < used_; at += size_with_head(head_at(at)->size)) {
        __builtin_prefetch(log + at + (16 * cache_line));
        __builtin_prefetch(log + at + (17 * cache_line));
        slots |= places.emplace_back(u64{head_at(at)->envelope.source->handle.slot} << 32 | at);
    }
    // A radix sort by source, which is stable.
    for (unsigned shift = 32; shift < 64 && slots >> shift != 0; shift += 8) {
        std::array<u32, 257> starts{};
        for (const u64 place : places) {
            ++starts[(place >> shift & 0xFF) + 1];
        }
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        sorted.resize(places.size());
        for (const u64 place : places) {
            sorted[starts[place >> shift & 0xFF]++] = place;
        }
        std::swap(places, sorted);
    }
    for (const u64 place : places) {
        const Head& head = *head_at(place);
        writer.add(*head.layout, head.envelope,
                   {reinterpret_cast<const u8*>(&head + 1), head.size});
    }
    writer.flush();
    used_ = 0;
    latest_layout_ = nullptr;
    layouts_.clear();
}

}  // namespace weir::process::distribute
