#pragma once

#include <algorithm>
#include <cstring>

#include "record/batch.hpp"

namespace weir::record {

/// Holds the positions that make up a batch. The records themselves stay with their owner.
class BatchBuffer {
public:
    void reset(const ipfix::Layout& layout) {
        layout_ = &layout;
        count_ = 0;
        run_count_ = 0;
    }

    void clear() {
        layout_ = nullptr;
        count_ = 0;
    }

    bool is_empty() const { return count_ == 0; }
    const ipfix::Layout* layout() const { return layout_; }

    /// How many records the next run may have.
    u16 room() const { return run_count_ == run_capacity ? 0 : batch_capacity - count_; }

    /// Adds a run of `count` records, back to back from `first`, and returns their end. `sizes`
    /// is read only if the layout is not fixed.
    const u8* add(const Envelope& envelope, const u8* first, u16 count, const u16* sizes) {
        const u8** const records = &records_[count_];
        if (layout_->is_fixed()) {
            const std::size_t size = layout_->min_size();
            write_positions(records, reinterpret_cast<std::uintptr_t>(first), size, count);
            first += count * size;
        } else {
            for (std::size_t i = 0; i < count; first += sizes[i++]) {
                records[i] = first;
                sizes_[count_ + i] = sizes[i];
            }
        }
        count_ += count;
        // Member by member, as a wide copy of what has just been written would stall.
        Run& run = runs_[run_count_++];
        run.envelope.source = envelope.source;
        run.envelope.arrival = envelope.arrival;
        run.envelope.flow_keys = envelope.flow_keys;
        run.envelope.anonymizer = envelope.anonymizer;
        run.envelope.rate = envelope.rate;
        run.envelope.distribution = envelope.distribution;
        run.envelope.is_thinned = envelope.is_thinned;
        run.envelope.is_recalled = envelope.is_recalled;
        run.envelope.is_followed = envelope.is_followed;
        run.envelope.export_time = envelope.export_time;
        run.envelope.template_id = envelope.template_id;
        run.end = count_;
        return first;
    }

    void begin_run(const Envelope& envelope) { runs_[run_count_++].envelope = envelope; }

    bool can_extend_run() const { return count_ != batch_capacity; }

    void extend_run(Bytes record) {
        records_[count_] = record.data();
        sizes_[count_] = static_cast<u16>(record.size());
        runs_[run_count_ - 1].end = ++count_;
    }

    /// Adds a record, to the last run if that has the same envelope.
    void add_one(const Envelope& envelope, Bytes record) {
        if (run_count_ == 0 || runs_[run_count_ - 1].envelope != envelope) {
            begin_run(envelope);
        }
        extend_run(record);
    }

    /// Adds a run of the records of `batch` from `begin` to `end`.
    void add_part(const Batch& batch, const Envelope& envelope, std::size_t begin,
                  std::size_t end) {
        std::copy(batch.records + begin, batch.records + end, &records_[count_]);
        if (batch.sizes != nullptr) {
            std::copy(batch.sizes + begin, batch.sizes + end, &sizes_[count_]);
        }
        count_ += static_cast<u16>(end - begin);
        runs_[run_count_++] = {.envelope = envelope, .end = count_};
    }

    /// Becomes the chosen records of `batch`.
    void narrow(const Batch& batch, Selection chosen) {
        reset(*batch.layout);
        count_ = static_cast<u16>(chosen.size());
        for (std::size_t i = 0; i < chosen.size(); ++i) {
            records_[i] = batch.records[chosen[i]];
        }
        if (batch.sizes != nullptr) {
            for (std::size_t i = 0; i < chosen.size(); ++i) {
                sizes_[i] = batch.sizes[chosen[i]];
            }
        }
        batch.for_each_run(chosen, [&](const Envelope& envelope, std::size_t, std::size_t end) {
            runs_[run_count_++] = {.envelope = envelope, .end = static_cast<u16>(end)};
        });
    }

    Batch batch() const {
        return {.layout = layout_,
                .runs = {runs_.data(), run_count_},
                .records = records_.data(),
                .sizes = layout_->is_fixed() ? nullptr : sizes_.data(),
                .count = count_};
    }

private:
    static constexpr std::size_t positions_at_once = 8;

    /// It writes some too many, which costs less than a loop that stops exactly.
    static void write_positions(const u8** out, u64 first, u64 size, std::size_t count) {
        using Pair [[gnu::vector_size(16)]] = u64;
        Pair pair{first, first + size};
        for (std::size_t at = 0; at < count; at += positions_at_once) {
#pragma GCC unroll 4
            for (std::size_t i = 0; i < positions_at_once; i += 2, pair += 2 * size) {
                std::memcpy(static_cast<void*>(out + at + i), &pair, sizeof pair);
            }
        }
    }

    const ipfix::Layout* layout_ = nullptr;
    u16 count_ = 0;
    u16 run_count_ = 0;
    std::array<Run, run_capacity> runs_{};
    std::array<const u8*, batch_capacity + positions_at_once> records_{};
    PerRecord<u16> sizes_{};
};

}  // namespace weir::record
