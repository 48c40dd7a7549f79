#pragma once

#include "record/batch_buffer.hpp"

namespace weir::record {

/// Passes records on in batches, each of which ends when it is full or the layout changes.
class BatchWriter {
public:
    explicit BatchWriter(Consumer& next) : next_(next) {}

    /// The record must stay where it is until `flush`, and come after the last in one buffer if
    /// their envelopes are equal.
    void add(const ipfix::Layout& layout, const Envelope& envelope, Bytes record) {
        if (buffer_.layout() != &layout || buffer_.room() == 0) {
            flush();
            buffer_.reset(layout);
        }
        buffer_.add_one(envelope, record);
    }

    /// The same for the records of `batch` from `begin` to `end`.
    void add(const Batch& batch, const Envelope& envelope, std::size_t begin, std::size_t end) {
        if (buffer_.layout() != batch.layout || buffer_.room() < end - begin) {
            flush();
            buffer_.reset(*batch.layout);
        }
        buffer_.add_part(batch, envelope, begin, end);
    }

    void flush() {
        if (!buffer_.is_empty()) {
            next_.push(buffer_.batch());
        }
        buffer_.clear();
    }

private:
    Consumer& next_;
    BatchBuffer buffer_;
};

/// Calls `visit(part, is_chosen)` for the records whose envelope it does not choose, and then for
/// the others.
template <class Chooses, class Visit>
void split_by_envelope(const Batch& batch, const Chooses& chooses, BatchBuffer& buffer,
                       const Visit& visit) {
    for (const bool side : {false, true}) {
        PerRecord<u16> indexes;
        std::size_t count = 0;
        u16 at = 0;
        for (const auto& [envelope, end] : batch.runs) {
            for (at = chooses(envelope) == side ? at : end; at < end; ++at) {
                indexes[count++] = at;
            }
        }
        if (count == batch.count) {
            visit(batch, side);
        } else if (count != 0) {
            buffer.narrow(batch, {indexes.data(), count});
            visit(buffer.batch(), side);
        }
    }
}

/// Calls `visit(part, is_recalled)`, for the recalled records first, as they are the older.
template <class Visit>
void split_off_recalled(const Batch& batch, BatchBuffer& buffer, const Visit& visit) {
    split_by_envelope(
        batch, [](const Envelope& envelope) { return !envelope.is_recalled; }, buffer,
        [&](const Batch& part, bool is_new) { visit(part, !is_new); });
}

/// Passes on the chosen records of a batch, if there are any.
inline void push_chosen(const Batch& batch, Selection chosen, BatchBuffer& buffer, Consumer& next) {
    if (chosen.size() == batch.count) {
        next.push(batch);
    } else if (!chosen.empty()) {
        buffer.narrow(batch, chosen);
        next.push(buffer.batch());
    }
}

}  // namespace weir::record
