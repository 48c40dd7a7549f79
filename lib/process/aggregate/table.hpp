#pragma once

#include "process/aggregate/row.hpp"
#include "process/aggregate/row_index.hpp"
#include "process/aggregate/row_store.hpp"

namespace weir::process::aggregate {

/// The aggregates of one interval. Rows lie densely, apart from the sparse index that finds them,
/// which keeps the table small and lets the index grow in the background.
class Table : Pinned {
public:
    Table(const RowShape& shape, u64 seed);

    u32 size() const { return store_.size(); }
    u64 memory() const {
        return store_.memory() + index_.pages().size() + next_index_.pages().size();
    }

    /// Combines each chosen row with the row of the same key, or adds it.
    void merge(const Rows& rows, record::Selection chosen) {
        make_room(static_cast<u32>(chosen.size()));
        (this->*kernel_)(rows, chosen);
    }

    const u64* row(u32 number) const { return store_.row(number); }

    /// The row that starts with these words, which must be there.
    u64* find(const u64* key);

    /// Copies up to a batch of rows from number `first` on, and returns how many.
    u16 copy_out(u32 first, Rows& rows) const;

private:
    using Kernel = void (Table::*)(const Rows&, record::Selection);

    /// With `Keys` and `Sums` above 0, for rows of just these words; with 0, for any shape.
    template <u32 Keys, u32 Sums>
    void merge_as(const Rows& rows, record::Selection chosen);
    static Kernel kernel_for(const RowShape& shape);

    void append(const u64* incoming, u32 words);
    void keep_text(u64& payload);
    void make_room(u32 count);
    void grow_index(u32 budget);

    const RowShape& shape_;
    u64 seed_;
    Kernel kernel_;
    RowStore store_;
    RowIndex index_;
    RowIndex next_index_;  // under construction, while `index_` goes on serving
    std::size_t next_touched_ = 0;
    u32 next_filed_ = 0;
};

}  // namespace weir::process::aggregate
