#pragma once

#include <array>

#include "record/batch_buffer.hpp"

namespace weir::record {

/// Gathers runs from many sources into one batch per layout, while each source's records
/// keep their order.
class Batcher {
public:
    /// Which batch took a source's latest records. Each source keeps its own.
    using Position = u64;

    explicit Batcher(Consumer& next) : next_(next) {}

    /// The records must stay where they are until `flush`.
    void add(const ipfix::Layout& layout, const Envelope& envelope, const u8* first, u16 count,
             const u16* sizes, Position& position) {
        while (count != 0) {
            BatchBuffer& buffer = buffer_for(layout, position);
            const u16 taken = std::min(count, buffer.room());
            first = buffer.add(envelope, first, taken, sizes);
            sizes = sizes == nullptr ? nullptr : sizes + taken;
            count -= taken;
        }
    }

    /// Begins a run, to which the caller must add at least one record before anything else.
    BatchBuffer& begin_run(const ipfix::Layout& layout, const Envelope& envelope,
                           Position& position) {
        BatchBuffer& buffer = buffer_for(layout, position);
        buffer.begin_run(envelope);
        return buffer;
    }

    void flush() {
        for (std::size_t i = 0; i < open_; ++i) {
            next_.push(buffers_[i].batch());
        }
        first_position_ += open_;
        open_ = 0;
    }

private:
    static constexpr std::size_t capacity = 16;

    /// Batches leave in the order they were opened, so a source never goes back to an earlier one.
    BatchBuffer& buffer_for(const ipfix::Layout& layout, Position& position) {
        for (std::size_t i = std::max(position, first_position_) - first_position_; i < open_;
             ++i) {
            if (layouts_[i] == &layout && buffers_[i].room() != 0) {
                position = first_position_ + i;
                return buffers_[i];
            }
        }
        return open(layout, position);
    }

    [[gnu::noinline]] BatchBuffer& open(const ipfix::Layout& layout, Position& position) {
        if (open_ == capacity) {
            flush();
        }
        position = first_position_ + open_;
        layouts_[open_] = &layout;
        buffers_[open_].reset(layout);
        return buffers_[open_++];
    }

    Consumer& next_;
    Position first_position_ = 0;
    std::size_t open_ = 0;
    std::array<const ipfix::Layout*, capacity> layouts_{};  // side by side, for the search
    std::array<BatchBuffer, capacity> buffers_;
};

}  // namespace weir::record
