#pragma once

#include <cstring>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "core/pages.hpp"
#include "core/prefetch.hpp"
#include "process/distribute/heads.hpp"
#include "record/batcher.hpp"

namespace weir::process::distribute {

/// Copies of the records that wait for a few neighbouring pipelines. Among many pipelines each gets
/// a record or two of a batch. Passed on at once, they would each miss the cache in every step and
/// stream, and leave in a message of their own.
///
/// A gathering for each pipeline would be too many streams of writes, and one for all too large to
/// sort in the cache.
class Gathering {
public:
    static constexpr u32 pipelines = 32;

    /// `size` is well above that of a message.
    explicit Gathering(std::size_t size)
        : octets_(size), capacity_(size - ipfix::largest_message - sizeof(Label)) {
        places_.reserve(size / cache_line);  // as many as of usual records, so that none is copied
    }

    /// What the records of one run have in common.
    struct Tag {
        u32 head;
        u16 source;  // its slot
    };

    /// For the pipelines from `first` on.
    void open(u32 first, Millis now, u64 batch) {
        first_ = first;
        since = now;
        first_batch = batch;
        ended_source.reset();
        room_ = capacity_;
    }

    /// For memory that is kept elsewhere for its sake.
    void charge(std::size_t octets) { room_ -= std::min(room_, octets); }

    /// Returns whether there is room for more.
    bool add(u32 pipeline, Tag tag, Bytes record) {
        u8* const at = octets_.as<u8>() + used_;
        places_.push_back(Place{pipeline - first_} << pipeline_shift |
                          Place{tag.source} << source_shift | used_);
        store_raw(at, Label{tag.head} | Label{record.size()} << 32);
        std::memcpy(at + sizeof(Label), record.data(), record.size());
        used_ += sizeof(Label) + record.size();
        prefetch(&places_.back() + (2 * cache_line / sizeof(Place)));
        prefetch(at + (6 * cache_line));
        prefetch(at + (7 * cache_line));
        return used_ + (places_.size() * sizeof(Place)) < room_;
    }

    struct Outlet {
        const Heads& heads;
        record::Batcher& batcher;
        std::vector<u64>& scratch;
        std::function<void(u32 pipeline)> lead_to;  // before the batcher gets its records
    };

    /// Writes records of the next pipeline, one source after another and each in its order. Returns
    /// how many. No more may be added until all has been drained.
    std::size_t drain_next(const Outlet& outlet);

    /// Writes all those with this tag, at any time.
    void drain_source(u16 source, const Outlet& outlet);

    bool is_empty() const { return used_ == 0; }

    Millis since = 0;
    u64 first_batch = 0;
    std::optional<u64> ended_source;  // the serial of the latest whose records were taken out

private:
    /// Before each record: its size, above its head.
    using Label = u64;

    /// Where a record is, below what it is sorted by: its pipeline, and its source's slot.
    using Place = u64;
    static constexpr unsigned source_shift = 32;
    static constexpr unsigned pipeline_shift = 48;

    static void sort(std::vector<Place>& places, std::vector<Place>& scratch);
    std::size_t write_some(std::span<const Place> sorted, const Outlet& outlet) const;

    Pages octets_;
    std::size_t used_ = 0;
    std::size_t room_ = 0;
    std::vector<Place> places_;
    u32 first_ = 0;
    std::size_t capacity_;
    std::size_t drained_ = 0;
};

}  // namespace weir::process::distribute
