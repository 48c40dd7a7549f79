#include "process/distribute/gathering.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <utility>

namespace weir::process::distribute {

/// A radix sort, which is stable.
void Gathering::sort(std::vector<Place>& places, std::vector<Place>& scratch) {
    const Place all_bits = std::reduce(places.begin(), places.end(), Place{0}, std::bit_or());
    scratch.reserve(places.capacity());
    scratch.resize(places.size());
    for (unsigned shift = source_shift; shift <= pipeline_shift; shift += 8) {
        if ((all_bits >> shift & 0xFF) == 0) {
            continue;
        }
        std::array<u32, 257> starts{};
        for (const Place place : places) {
            ++starts[(place >> shift & 0xFF) + 1];
        }
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        for (const Place place : places) {
            scratch[starts[place >> shift & 0xFF]++] = place;
        }
        std::swap(places, scratch);
    }
}

std::size_t Gathering::drain_next(const Outlet& outlet) {
    if (drained_ == 0) {
        sort(places_, outlet.scratch);
    }
    const std::span<const Place> rest = std::span(places_).subspan(drained_);
    const std::size_t count = rest.empty() ? 0 : write_some(rest, outlet);
    drained_ += count;
    if (drained_ == places_.size()) {
        used_ = drained_ = 0;
        places_.clear();
    }
    return count;
}

void Gathering::drain_source(u16 source, const Outlet& outlet) {
    std::vector<Place> taken;
    const auto take = [&](Place place) {
        const bool is_its = static_cast<u16>(place >> source_shift) == source;
        if (is_its) {
            taken.push_back(place);
        }
        return is_its;
    };
    places_.erase(std::remove_if(places_.begin() + drained_, places_.end(), take), places_.end());
    std::vector<Place> scratch;
    sort(taken, scratch);
    for (std::span<const Place> rest = taken; !rest.empty();) {
        rest = rest.subspan(write_some(rest, outlet));
    }
}

/// Writes some of those of the first pipeline, and returns how many.
std::size_t Gathering::write_some(std::span<const Place> sorted, const Outlet& outlet) const {
    constexpr std::size_t lookahead = 24;
    constexpr std::size_t slice = 4096;
    const Heads& heads = outlet.heads;
    record::Batcher& batcher = outlet.batcher;
    const u8* const octets = octets_.as<u8>();
    const Place* const places = sorted.data();
    const std::size_t last = sorted.size() - 1;
    const std::size_t end = std::min(sorted.size(), slice);
    outlet.lead_to(first_ + static_cast<u32>(places[0] >> pipeline_shift));

    // The sources of one call all have a message open at once, so they are few.
    unsigned sources = 0;
    Place source = ~Place{0};
    record::Batcher::Position position = 0;
    record::BatchBuffer* run = nullptr;
    u32 head = 0;
    std::size_t next = 0;
    for (; next < end; ++next) {
        if (places[next] >> source_shift != source) {
            if ((places[next] ^ places[0]) >> pipeline_shift != 0 ||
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
    return next;
}

}  // namespace weir::process::distribute
