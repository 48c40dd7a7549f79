#pragma once

#include <vector>

#include "record/batch_buffer.hpp"
#include "record/record_builder.hpp"

namespace weir::record {

/// Sorts up to a batch of built records into one batch for each layout.
class RecordSorter {
public:
    explicit RecordSorter(ipfix::LayoutPool& layouts) : layouts_(layouts) {}

    /// The record must fit a message. `tag` is the caller's own, and comes back with the batch.
    void add(const RecordBuilder& record, const Envelope& envelope, u16 tag = 0);

    /// Whether the record has the fields of the batch that was begun last.
    bool continues_with(const RecordBuilder& record) const {
        return used_ == 0 || piles_[used_ - 1].fields == record.fields();
    }

    /// Calls `visit(batch, tags)` for each layout, and is empty again.
    template <class Visit>
    void drain(const Visit& visit) {
        for (const Pile& pile : std::span(piles_).first(used_)) {
            fill_batch(pile);
            visit(batch_.batch(), std::span<const u16>(pile.tags));
        }
        used_ = 0;
        layouts_.trim();
    }

private:
    struct Pile {
        const ipfix::Layout* layout = nullptr;
        std::vector<ipfix::FieldSpec> fields;
        std::vector<u8> octets;
        std::vector<u16> sizes;
        std::vector<u16> tags;
        std::vector<Run> runs;
    };

    Pile& pile_for(const RecordBuilder& record);
    void fill_batch(const Pile& pile);

    LayoutCache layouts_;
    std::vector<Pile> piles_;
    std::size_t used_ = 0;
    BatchBuffer batch_;
};

}  // namespace weir::record
