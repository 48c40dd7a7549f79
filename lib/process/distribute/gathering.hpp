#pragma once

#include <cstring>
#include <vector>

#include "core/pages.hpp"
#include "core/prefetch.hpp"
#include "record/batch_writer.hpp"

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

    /// Without `keeps_arrival`, the records of a source's messages may join one run.
    Gathering(std::size_t capacity, bool keeps_arrival);

    /// For the pipelines from `first` on.
    void open(u32 first, Millis now) {
        first_ = first;
        since = now;
    }

    /// Returns whether there is room for more.
    bool add(u32 pipeline, const ipfix::Layout& layout, const record::Envelope& envelope,
             Bytes record) {
        u8* const at = octets_.as<u8>() + used_;
        store_raw(at + offsetof(Label, head), head_for(layout, envelope));
        store_raw(at + offsetof(Label, size), static_cast<u16>(record.size()));
        store_raw(at + offsetof(Label, pipeline), static_cast<u16>(pipeline - first_));
        std::memcpy(at + sizeof(Label), record.data(), record.size());
        used_ += sizeof(Label) + record.size();
        prefetch(at + (6 * cache_line));
        prefetch(at + (7 * cache_line));
        return used_ + (heads_.size() * sizeof(Head)) < capacity_;
    }

    /// The pipeline that `drain_next` is for. No more may be added until all has been drained.
    u32 next_pipeline();

    /// Writes its records, one source after another and each in its order. Returns how many.
    std::size_t drain_next(record::BatchWriter& writer);

    bool is_empty() const { return used_ == 0; }

    Millis since = 0;

private:
    struct Head {
        record::Envelope envelope;
        const ipfix::Layout* layout;
    };

    struct Label {
        u32 head;
        u16 size;
        u16 pipeline;
    };

    /// Where a record is, below what it is sorted by: its pipeline, and its source's slot.
    using Place = u64;
    static constexpr unsigned source_shift = 32;
    static constexpr unsigned pipeline_shift = 48;

    u32 head_for(const ipfix::Layout& layout, const record::Envelope& envelope);
    void sort();

    std::size_t capacity_;
    bool keeps_arrival_;
    u32 first_ = 0;
    Pages octets_;
    std::size_t used_ = 0;
    std::vector<Head> heads_;
    std::vector<u32> recent_heads_;  // by a hash of source and template
    std::vector<ipfix::LayoutPtr> layouts_;
    std::vector<Place> places_;
    std::vector<Place> sorted_;
    std::size_t drained_ = 0;
};

}  // namespace weir::process::distribute
