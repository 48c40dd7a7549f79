#include "process/aggregate/table.hpp"

#include <algorithm>
#include <utility>

#include "core/hash.hpp"

namespace weir::process::aggregate {
namespace {

/// How many rows ahead memory is asked for.
constexpr std::size_t lookahead = 16;

u64 hash_key(u64 seed, const u64* words, std::size_t stride, u32 count) {
    u64 hash = seed;
    for (u32 word = 0; word < count; ++word) {
        hash = hash_word(hash, words[word * stride]);
    }
    return hash_word(hash, seed);  // one round alone leaves patterns in the low bits
}

}  // namespace

Table::Table(const RowShape& shape, u64 seed)
    : shape_(shape), seed_(seed), kernel_(kernel_for(shape)), store_(shape.words) {}

Table::Kernel Table::kernel_for(const RowShape& shape) {
    using Four = std::array<Kernel, 4>;
    constexpr auto for_keys = []<u32 Keys>(std::integral_constant<u32, Keys>) {
        return Four{&Table::merge_as<Keys, 1>, &Table::merge_as<Keys, 2>, &Table::merge_as<Keys, 3>,
                    &Table::merge_as<Keys, 4>};
    };
    constexpr std::array kernels{for_keys(std::integral_constant<u32, 1>()),
                                 for_keys(std::integral_constant<u32, 2>())};
    const u32 sums = shape.sums - shape.keys;
    const bool special =
        shape.words == shape.sums && shape.keys <= kernels.size() && sums >= 1 && sums <= 4;
    return special ? kernels[shape.keys - 1][sums - 1] : &Table::merge_as<0, 0>;
}

// A look-up misses the cache twice, in the index and in the row. Each miss has a pass of its own,
// which asks for the memory well before the next needs it. The passes take turns, a slice at a
// time, so that the processor has work while it has as many misses open as it can.
template <u32 Keys, u32 Sums>
void Table::merge_as(const Rows& rows, record::Selection chosen) {
    const u32 keys = Keys != 0 ? Keys : shape_.keys;
    const u32 sums_end = Keys != 0 ? Keys + Sums : shape_.sums;
    const u32 words = Keys != 0 ? Keys + Sums : shape_.words;
    const u64* const columns = rows.word(0);
    const RowIndex::View index = index_.view();
    const RowStore::View store = store_.view(words);
    record::PerRecord<u64> hashes;
    record::PerRecord<u64*> guesses;

    const auto hash = [&, seed = seed_](std::size_t i) {
        hashes[i] = hash_key(seed, columns + chosen[i], Rows::stride, keys);
        index.prefetch(hashes[i]);
    };
    const auto guess = [&](std::size_t i) {
        guesses[i] = store.row(index.guess(hashes[i]));
        __builtin_prefetch(guesses[i], 1);
    };
    const auto combine = [&, has_rows = size() != 0](std::size_t i) {
        const u64* const incoming = columns + chosen[i];
        const auto has_key = [&](const u64* row) {
            u64 difference = 0;
            for (u32 word = 0; word < keys; ++word) {
                difference |= row[word] ^ incoming[word * Rows::stride];
            }
            return difference == 0;
        };
        u64* row = guesses[i];
        if (!has_rows || !has_key(row)) [[unlikely]] {
            const u32 fresh = store_.size();
            const u32 found = index_.find_or_add(
                hashes[i], fresh, [&](u32 number) { return has_key(store.row(number)); });
            if (found == fresh) {
                append(incoming, words);
                return;
            }
            row = store.row(found);
        }
        for (u32 word = keys; word < sums_end; ++word) {
            row[word] += incoming[word * Rows::stride];
        }
        if constexpr (Keys == 0) {
            shape_.combine_others(row, incoming, Rows::stride,
                                  [&](u32 word) { keep_text(row[word]); });
        }
    };
    constexpr std::size_t slice = 32;
    const auto pass = [count = chosen.size()](std::size_t begin, const auto& step) {
        // Before the first slice, `begin` has wrapped round.
        for (std::size_t i = begin, end = std::min(count, begin + slice); i < end; ++i) {
            step(i);
        }
    };
    for (std::size_t at = 0; at < chosen.size() + (2 * slice); at += slice) {
        pass(at, hash);
        pass(at - slice, guess);
        pass(at - (2 * slice), combine);
    }
}

inline void Table::append(const u64* incoming, u32 words) {
    u64* const row = store_.append();
    for (u32 word = 0; word < words; ++word) {
        row[word] = incoming[word * Rows::stride];
    }
    std::ranges::for_each(shape_.texts, [&](u32 word) { keep_text(row[word]); });
}

u64* Table::find(const u64* key) {
    const auto has_key = [&](u32 number) {
        return std::equal(key, key + shape_.keys, store_.row(number));
    };
    return store_.row(index_.find_or_add(hash_key(seed_, key, 1, shape_.keys), 0, has_key));
}

void Table::keep_text(u64& payload) {
    Text text = Text::unpack(payload);
    text.bytes = store_.keep(text.bytes);
    payload = text.pack();
}

/// A larger index is begun at a load of 1/2 and built a little with each call, faster than rows
/// can come. Only a small table ever reaches 3/4, where the rest is done at once.
void Table::make_room(u32 count) {
    constexpr u32 fewest_slots = 64;
    store_.reserve(count);
    const u64 needed = u64{size()} + count;
    while (needed * 2 > index_.slot_count()) {
        if (next_index_.slot_count() == 0) {
            next_index_ = RowIndex(std::max(fewest_slots, 2 * index_.slot_count()));
            next_touched_ = 0;
            next_filed_ = 0;
        }
        const bool urgent = needed * 4 > u64{index_.slot_count()} * 3;
        grow_index(urgent ? index_.slot_count() + count : 5 * count);
        if (!urgent) {
            break;
        }
    }
}

void Table::grow_index(u32 budget) {
    // Filing would touch fresh pages at random, and so hundreds in one call.
    if (const Pages& pages = next_index_.pages(); next_touched_ < pages.size()) {
        constexpr std::size_t page = 4096;
        const std::size_t end = std::min(pages.size(), next_touched_ + (std::size_t{24} * budget));
        for (; next_touched_ < end; next_touched_ += page) {
            pages.as<volatile u8>()[next_touched_] = 0;
        }
        return;
    }
    const auto hash_of = [&](u32 number) {
        return hash_key(seed_, store_.row(number), 1, shape_.keys);
    };
    const u32 end = next_filed_ + std::min(budget, size() - next_filed_);
    for (; next_filed_ < end; ++next_filed_) {
        if (next_filed_ + lookahead < size()) {
            next_index_.view().prefetch(hash_of(next_filed_ + lookahead));
        }
        next_index_.find_or_add(hash_of(next_filed_), next_filed_, [](u32) { return false; });
    }
    if (next_filed_ == size()) {
        index_ = std::exchange(next_index_, {});
    }
}

u16 Table::copy_out(u32 first, Rows& rows) const {
    const auto count = static_cast<u16>(std::min<u32>(record::batch_capacity, size() - first));
    for (u32 i = 0; i < count; ++i) {
        const u64* const row = store_.row(first + i);
        for (u32 word = 0; word < shape_.words; ++word) {
            rows.word(word)[i] = row[word];
        }
    }
    return count;
}

}  // namespace weir::process::aggregate
