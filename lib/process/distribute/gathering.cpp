#include "process/distribute/gathering.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <utility>

namespace weir::process::distribute {

/// A radix sort, which is stable.
void Gathering::sort(std::vector<Place>& scratch) {
    const Place all_bits = std::reduce(places_.begin(), places_.end(), Place{0}, std::bit_or());
    scratch.reserve(places_.capacity());
    scratch.resize(places_.size());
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
            scratch[starts[place >> shift & 0xFF]++] = place;
        }
        std::swap(places_, scratch);
    }
}

u32 Gathering::next_pipeline(std::vector<u64>& scratch) {
    if (drained_ == 0) {
        sort(scratch);
    }
    return first_ + static_cast<u32>(places_[drained_] >> pipeline_shift);
}

std::size_t Gathering::drain_next(const Heads& heads, record::Batcher& batcher) {
    constexpr std::size_t lookahead = 24;
    constexpr std::size_t slice = 4096;
    const u8* const octets = octets_.as<u8>();
    const Place* const places = places_.data();
    const std::size_t last = places_.size() - 1;
    const std::size_t begin = drained_;
    const std::size_t end = std::min(places_.size(), begin + slice);

    // The sources of one call all have a message open at once, so they are few.
    unsigned sources = 0;
    Place source = ~Place{0};
    record::Batcher::Position position = 0;
    record::BatchBuffer* run = nullptr;
    u32 head = 0;
    std::size_t next = begin;
    for (; next < end; ++next) {
        if (places[next] >> source_shift != source) {
            if ((places[next] ^ places[begin]) >> pipeline_shift != 0 ||
                sources++ == record::run_capacity) {
                break;
            }
            source = places[next] >> source_shift;
            position = 0;
            run = nullptr;
        }
        const u8* const ahead = octets + static_cast<u32>(places[std::min(next + lookahead, last)]);
        prefetch(ahead);
        prefetch(ahead + cache_line);
        prefetch(ahead + (2 * cache_line) - 1);
        const u8* const at = octets + static_cast<u32>(places[next]);
        const auto label = load_raw<Label>(at);
        if (static_cast<u32>(label) != head || run == nullptr || !run->can_extend_run()) {
            head = static_cast<u32>(label);
            run = &batcher.begin_run(*heads[head].layout, heads[head].envelope, position);
        }
        run->extend_run({at + sizeof(Label), label >> 32});
    }
    batcher.flush();
    drained_ = next;
    if (drained_ == places_.size()) {
        used_ = drained_ = 0;
        places_.clear();
    }
    return next - begin;
}

}  // namespace weir::process::distribute
