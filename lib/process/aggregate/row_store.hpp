#pragma once

#include <vector>

#include "core/pages.hpp"
#include "core/types.hpp"

namespace weir::process::aggregate {

/// The rows of a table, numbered in the order they came, and the texts that they point to.
/// It grows by chunks, so that no step of its growth takes long.
class RowStore {
public:
    explicit RowStore(u32 words) : words_(words) {}

    u32 size() const { return size_; }
    u64 memory() const { return memory_; }

    /// A copy that a loop can keep in registers. It lasts until the next `reserve`.
    struct View {
        u64* const* sections;
        std::size_t words;

        u64* row(u32 number) const {
            return sections[number / section_rows] + (number % section_rows * words);
        }
    };
    /// The caller tells the size of a row, as it may have that as a constant.
    View view(u32 words) const { return {.sections = sections_.data(), .words = words}; }

    u64* row(u32 number) const { return view(words_).row(number); }

    /// Makes room for `count` calls of `append`. Rows may move.
    void reserve(u32 count) {
        while (capacity_ < size_ + count) {
            grow();
        }
    }

    u64* append() { return row(size_++); }

    /// A copy that lasts as long as the store.
    Bytes keep(Bytes text);

private:
    static constexpr u32 section_rows = 2048;

    void grow();

    u32 words_;
    u32 size_ = 0;
    u32 capacity_ = 0;
    u64 memory_ = 0;
    std::vector<u64*> sections_;  // of the chunks
    std::vector<Pages> chunks_;
    std::vector<Pages> text_chunks_;
    std::span<u8> text_room_;
};

}  // namespace weir::process::aggregate
