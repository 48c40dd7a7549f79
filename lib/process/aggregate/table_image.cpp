#include "process/aggregate/table_image.hpp"

#include <xxhash.h>

#include <algorithm>
#include <memory>

#include "core/cursor.hpp"
#include "core/text.hpp"
#include "process/aggregate/rank.hpp"

namespace weir::process::aggregate {
namespace {

constexpr std::string_view table_magic = "WEIRTABL";
constexpr u32 table_version = 1;
constexpr std::size_t word_size = sizeof(u64);

const RowShape& shape_of(const Plan& plan, std::size_t table) {
    return table == 0 ? plan.shape : plan.sets[table - 1].shape;
}

void append_row(std::vector<u8>& block, const u64* row, const RowShape& shape) {
    const std::size_t at = block.size();
    block.resize(at + (shape.words * word_size));
    for (u32 word = 0; word < shape.words; ++word) {
        store64(&block[at + (word * word_size)], row[word]);
    }
    for (const u32 word : shape.texts) {
        const Text text = Text::unpack(row[word]);
        store64(&block[at + (word * word_size)],
                text.bytes.size() << 1 | (text.fixed_length ? 1 : 0));
        append_bytes(block, text.bytes);
    }
}

/// What was saved came before any record of this run, even if the clock has been put back.
void read_row(Cursor& in, const RowShape& shape, u64 present_rank, Rows& rows, u16 row) {
    for (u32 word = 0; word < shape.words; ++word) {
        rows.word(word)[row] = in.read64();
    }
    for (u32 word = shape.unions; word < shape.words; word += 2) {
        u64& rank = rows.word(word)[row];
        rank = rank == 0 ? 0 : std::max(rank, present_rank);
    }
    for (const u32 word : shape.texts) {
        u64& payload = rows.word(word)[row];
        payload = Text{.bytes = in.take(payload >> 1 & 0xFFFF), .fixed_length = (payload & 1) != 0}
                      .pack();
    }
}

}  // namespace

bool TableImage::write(const std::function<bool(Bytes)>& take) const {
    std::vector<u8> head;
    append_bytes(head, as_bytes(table_magic));
    append_uint(head, sizeof table_version, table_version);
    for (const u64 word : {label.seed, label.start, label.marks[0].high, label.marks[0].low,
                           label.marks[1].high, label.marks[1].low}) {
        append_uint(head, word_size, word);
    }
    append_uint(head, 2, label.name.size());
    append_bytes(head, as_bytes(label.name));

    const std::unique_ptr<XXH64_state_t, decltype(&XXH64_freeState)> sum(XXH64_createState(),
                                                                         XXH64_freeState);
    XXH64_reset(sum.get(), 0);
    const auto add = [&](Bytes piece) {
        XXH64_update(sum.get(), piece.data(), piece.size());
        return take(piece);
    };
    if (!add(head) || !std::ranges::all_of(blocks, add)) {
        return false;
    }
    std::array<u8, word_size> tail{};
    store64(tail.data(), XXH64_digest(sum.get()));
    return take(tail);
}

bool TableCopier::copy_some(const Aggregates& aggregates) {
    constexpr std::size_t enough = 64 << 10;
    const std::size_t number = tables_left_ - 1;
    const Table& table = aggregates.tables[number];
    const RowShape& shape = shape_of(plan_, number);
    end_ = end_.value_or(table.size());
    const u32 most = std::min<u32>(record::batch_capacity, *end_ - next_row_);
    std::vector<u8>& block = blocks.emplace_back(2 * sizeof(u16));
    block.reserve(block.size() + std::min(enough, word_size * shape.words * most));
    u16 count = 0;
    for (; count < most && block.size() < enough; ++count) {
        append_row(block, table.row(next_row_++), shape);
    }
    store16(block.data(), static_cast<u16>(number));
    store16(&block[2], count);
    if (next_row_ == *end_) {
        --tables_left_;
        next_row_ = 0;
        end_.reset();
    }
    return tables_left_ == 0;
}

SavedTable SavedTable::parse(Bytes image) {
    Cursor in(image.first(image.size() - std::min(image.size(), word_size)));
    const Bytes summed = in.rest();
    if (as_text(in.take(table_magic.size())) != table_magic) {
        throw BadValue("it is not a saved aggregation interval");
    }
    if (const u32 version = in.read32(); version != table_version) {
        throw BadValue("its format has the unknown version " + std::to_string(version));
    }
    SavedTable saved{.label = {.seed = in.read64(), .start = in.read64()}};
    for (Digest& mark : saved.label.marks) {
        mark = {.high = in.read64(), .low = in.read64()};
    }
    saved.label.name = as_text(in.take(in.read16()));
    saved.blocks = in.rest();
    if (!in.ok() || XXH64(summed.data(), summed.size(), 0) != load64(&image[summed.size()])) {
        throw BadValue("its checksum is wrong");
    }
    return saved;
}

void SavedTable::merge_into(Aggregates& aggregates, const Plan& plan) const {
    const u64 present_rank = rank_of(steady_nanoseconds());
    Rows rows(plan.shape);
    for (Cursor in(blocks); !in.rest().empty();) {
        const u16 table = in.read16();
        const u16 count = in.read16();
        if (table > plan.sets.size() || count > record::batch_capacity) {
            return;
        }
        for (u16 row = 0; row < count; ++row) {
            read_row(in, shape_of(plan, table), present_rank, rows, row);
        }
        if (in.ok() && count != 0) {
            aggregates.tables[table].merge(rows, record::first_indexes(count));
        }
    }
}

}  // namespace weir::process::aggregate
