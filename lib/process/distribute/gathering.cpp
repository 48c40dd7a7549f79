#include "process/distribute/gathering.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

namespace weir::process::distribute {

Gathering::Gathering(std::size_t capacity, bool keeps_arrival)
    : capacity_(capacity),
      keeps_arrival_(keeps_arrival),
      octets_(capacity + ipfix::largest_message),
      recent_heads_(1024) {}

u32 Gathering::head_for(const ipfix::Layout& layout, const record::Envelope& envelope) {
    u32& recent = recent_heads_[((4 * envelope.source->handle.slot) + envelope.template_id) %
                                recent_heads_.size()];
    if (recent < heads_.size() && heads_[recent].layout == &layout &&
        heads_[recent].envelope.says_the_same(envelope) &&
        (!keeps_arrival_ || heads_[recent].envelope.arrival == envelope.arrival)) {
        return recent;
    }
    heads_.push_back({.envelope = envelope, .layout = &layout});
    if (std::ranges::none_of(
            layouts_, [&](const ipfix::LayoutPtr& known) { return known.get() == &layout; })) {
        layouts_.push_back(layout.shared_from_this());
    }
    return recent = static_cast<u32>(heads_.size() - 1);
}

/// A radix sort, which is stable. Reading the labels brings the records into the cache.
void Gathering::sort() {
    const u8* const octets = octets_.as<u8>();
    Place all_bits = 0;
    for (std::size_t at = 0; at < used_;) {
        const auto label = load_raw<Label>(octets + at);
        const auto source = static_cast<u16>(heads_[label.head].envelope.source->handle.slot);
        all_bits |= places_.emplace_back(Place{label.pipeline} << pipeline_shift |
                                         Place{source} << source_shift | at);
        prefetch(octets + at + (32 * cache_line));
        prefetch(octets + at + (33 * cache_line));
        at += sizeof(Label) + label.size;
    }
    sorted_.resize(places_.size());
    for (unsigned shift = source_shift; shift <= pipeline_shift; shift += 8) {
        if ((all_bits >> shift & 0xFF) == 0) {
            continue;
        }
        std::array<u32, 257> starts{};
        for (const Place place : places_) {
            ++starts[(place >> shift & 0xFF) + 1];
        }
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        for (const Place place : places_) {
            sorted_[starts[place >> shift & 0xFF]++] = place;
        }
        std::swap(places_, sorted_);
    }
}

u32 Gathering::next_pipeline() {
    if (places_.empty()) {
        sort();
    }
    return first_ + static_cast<u32>(places_[drained_] >> pipeline_shift);
}

std::size_t Gathering::drain_next(record::BatchWriter& writer) {
    constexpr std::size_t lookahead = 16;
    constexpr std::size_t slice = 4096;
    const u8* const octets = octets_.as<u8>();
    const std::size_t begin = drained_;
    const std::size_t end = std::min(places_.size(), begin + slice);
    for (;
         drained_ < end && places_[drained_] >> pipeline_shift == places_[begin] >> pipeline_shift;
         ++drained_) {
        const u8* const ahead =
            octets + static_cast<u32>(places_[std::min(drained_ + lookahead, end - 1)]);
        prefetch(ahead);
        prefetch(ahead + cache_line);
        const u8* const at = octets + static_cast<u32>(places_[drained_]);
        const auto label = load_raw<Label>(at);
        writer.add(*heads_[label.head].layout, heads_[label.head].envelope,
                   {at + sizeof(Label), label.size});
    }
    writer.flush();
    const std::size_t count = drained_ - begin;
    if (drained_ == places_.size()) {
        used_ = drained_ = 0;
        places_.clear();
        heads_.clear();
        layouts_.clear();
    }
    return count;
}

}  // namespace weir::process::distribute
