#include "process/aggregate/row_store.hpp"

#include <algorithm>
#include <bit>

namespace weir::process::aggregate {

/// The first section doubles up to full size, as most tables of stray intervals stay tiny. Later
/// chunks add at most a half, and are whole huge pages in the end.
void RowStore::grow() {
    constexpr u32 fewest_rows = 16;
    constexpr u32 most_rows = Pages::huge_page / sizeof(u64);
    const bool moves = capacity_ < section_rows;
    const u32 rows = moves ? std::max(2 * capacity_, fewest_rows)
                           : std::clamp(std::bit_floor(capacity_ / 2), section_rows, most_rows);
    Pages chunk(std::size_t{rows} * words_ * sizeof(u64));
    if (moves && capacity_ != 0) {
        std::copy_n(row(0), std::size_t{size_} * words_, chunk.as<u64>());
        memory_ -= chunks_.back().size();
        chunks_.clear();
        sections_.clear();
        capacity_ = 0;
    }
    for (std::size_t first = 0; first < rows; first += section_rows) {
        sections_.push_back(chunk.as<u64>() + (first * words_));
    }
    memory_ += chunk.size();
    capacity_ += rows;
    chunks_.push_back(std::move(chunk));
}

Bytes RowStore::keep(Bytes text) {
    if (text.size() > text_room_.size()) {
        const std::size_t doubled = text_chunks_.empty() ? 1024 : 2 * text_chunks_.back().size();
        const Pages& chunk =
            text_chunks_.emplace_back(std::max(text.size(), std::min(doubled, Pages::huge_page)));
        memory_ += chunk.size();
        text_room_ = {chunk.as<u8>(), chunk.size()};
    }
    const std::span<u8> copy = text_room_.first(text.size());
    std::ranges::copy(text, copy.begin());
    text_room_ = text_room_.subspan(text.size());
    return copy;
}

}  // namespace weir::process::aggregate
