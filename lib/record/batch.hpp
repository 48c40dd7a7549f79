// The unit of work: records of one layout, left in wire format where they lie.
#pragma once

#include <emmintrin.h>

#include <algorithm>
#include <array>
#include <bit>
#include <span>

#include "core/types.hpp"
#include "ipfix/layout.hpp"
#include "record/anonymization.hpp"
#include "record/source.hpp"

namespace weir::record {

inline constexpr u16 batch_capacity = 512;
inline constexpr u16 run_capacity = 64;

/// Room for one value of each record of a batch.
template <class T>
using PerRecord = std::array<T, batch_capacity>;

/// What a message, and the steps since, say of all the records in one of its sets.
struct Envelope {
    const Source* source = nullptr;
    u64 arrival = 0;  // in nanoseconds; orders messages across all workers
    u64 flow_keys =
        0;  // of records that a step made or changed: a bit for each field that is a key
    const Anonymizer* anonymizer = nullptr;
    Rate rate{.population = 0, .size = 0};  // if a step has set it, no other rate counts
    u32 export_time = 0;
    u16 template_id = 0;  // 0 for records that Weir made
    u8 distribution = 0;  // the valueDistributionMethod of aggregates, unless it is the default
    bool is_thinned : 1 = false;   // a step has taken some of a flow's records, and not others
    bool is_recalled : 1 = false;  // another Weir has counted them; they only tell running totals
    bool is_followed : 1 = false;  // they are recalled, and the running totals have them already

    bool has_rate() const { return rate.size != 0; }

    /// Whose records these are, as far as later steps may know.
    Origin origin() const {
        return anonymizer == nullptr ? source->origin : anonymizer->origin(source->origin);
    }

    /// Those of a step, or else the exporter's while the records are as it sent them.
    u64 flow_keys_of(const ipfix::Layout& layout) const {
        const ipfix::Template* sent =
            flow_keys == 0 ? source->templates.find(template_id) : nullptr;
        return sent != nullptr && sent->layout.get() == &layout ? sent->flow_keys : flow_keys;
    }

    /// Weir's own, or those of the Weir before, which announces their keys in domain 0.
    bool holds_aggregates(const ipfix::Layout& layout) const {
        return source->outgoing_domain == 0 ||
               (source->incoming_domain == 0 && flow_keys_of(layout) != 0);
    }

    /// In all but the arrival.
    bool says_the_same(const Envelope& other) const {
        return source == other.source && flow_keys == other.flow_keys &&
               anonymizer == other.anonymizer && rate == other.rate &&
               export_time == other.export_time && template_id == other.template_id &&
               distribution == other.distribution && is_thinned == other.is_thinned &&
               is_recalled == other.is_recalled && is_followed == other.is_followed;
    }
    bool operator==(const Envelope& other) const {
        return arrival == other.arrival && says_the_same(other);
    }
};

/// Neighbours in a batch that came from one set. They lie in rising order in one buffer.
struct Run {
    Envelope envelope;
    u16 end = 0;  // the index after its last record
};

/// Indexes into a batch, in rising order.
using Selection = std::span<const u16>;

inline Selection first_indexes(u16 count) {
    static constexpr auto indexes = [] {
        PerRecord<u16> rising{};
        for (u16 i = 0; i < batch_capacity; ++i) {
            rising[i] = i;
        }
        return rising;
    }();
    return {indexes.data(), count};
}

/// The position of the first index that is at least `bound`, from `begin` on. How many records of
/// a run a filter has left is as good as random, so they are counted many at a time.
inline std::size_t end_of_run(Selection selection, std::size_t begin, u16 bound) {
    constexpr std::size_t lanes = 8;
    const __m128i bounds = _mm_set1_epi16(static_cast<short>(bound));
    const auto below = [&](std::size_t at) {
        return _mm_cmplt_epi16(_mm_loadu_si128(reinterpret_cast<const __m128i*>(&selection[at])),
                               bounds);
    };
    for (; begin + (2 * lanes) <= selection.size(); begin += 2 * lanes) {
        const auto bits = static_cast<u16>(
            _mm_movemask_epi8(_mm_packs_epi16(below(begin), below(begin + lanes))));
        if (bits != 0xFFFF) {
            return begin + std::popcount(bits);
        }
    }
    while (begin < selection.size() && selection[begin] < bound) {
        ++begin;
    }
    return begin;
}

/// Valid only during the call that passes it on. No batch and no run is empty.
struct Batch {
    const ipfix::Layout* layout = nullptr;
    std::span<const Run> runs;
    const u8* const* records = nullptr;
    const u16* sizes = nullptr;  // null if the layout is fixed
    u16 count = 0;

    Bytes record(std::size_t index) const {
        return {records[index], sizes == nullptr ? layout->min_size() : sizes[index]};
    }

    Selection all() const { return first_indexes(count); }

    bool has_recalled() const {
        return std::ranges::any_of(runs, [](const Run& run) { return run.envelope.is_recalled; });
    }

    /// Calls `visit(envelope, begin, end)` for each stretch of `selection` that is in one run.
    template <class Visit>
    void for_each_run(Selection selection, const Visit& visit) const {
        std::size_t begin = 0;
        for (const Run& run : runs) {
            const std::size_t end =
                selection.size() == count ? run.end : end_of_run(selection, begin, run.end);
            if (end != begin) {
                visit(run.envelope, begin, end);
            }
            begin = end;
        }
    }
};

/// Whatever takes records: a step, an output, or a fork to several.
class Consumer : Pinned {
public:
    virtual ~Consumer() = default;
    virtual void push(const Batch& batch) = 0;
};

}  // namespace weir::record
