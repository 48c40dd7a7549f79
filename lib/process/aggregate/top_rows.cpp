#include "process/aggregate/top_rows.hpp"

#include <algorithm>

namespace weir::process::aggregate {

bool TopRows::outranks(const u64* one, const u64* other) const {
    if (const u32 word = plan_.values[plan_.spec.top_by].word; one[word] != other[word]) {
        return one[word] > other[word];
    }
    for (const KeyPlan& key : plan_.keys) {
        const auto number = [&](const u64* row) {
            return key.kind == KeyPlan::Kind::number
                       ? u128{row[key.word] >> key.shift & key.mask}
                       : u128{row[key.word]} << 64 | row[key.word + 1];
        };
        const auto text = [&](const u64* row) {
            return as_text(Text::unpack(row[key.pair + 1]).bytes);
        };
        if (number(one) != number(other)) {
            return key.kind == KeyPlan::Kind::text ? text(one) < text(other)
                                                   : number(one) < number(other);
        }
    }
    return false;
}

/// The best so far are a heap, with the least of them on top.
void TopRows::offer(const u64* row) {
    const auto order = std::bind_front(&TopRows::outranks, this);
    if (best.size() == plan_.spec.top) {
        if (!outranks(row, best.front())) {
            add_to_remainder(row);
            return;
        }
        std::ranges::pop_heap(best, order);
        add_to_remainder(best.back());
        best.pop_back();
    }
    best.push_back(row);
    std::ranges::push_heap(best, order);
}

void TopRows::add_to_remainder(const u64* row) {
    remainder.resize(plan_.shape.words);
    plan_.shape.add_sums(remainder.data(), row, 1);
    plan_.shape.combine_others(remainder.data(), row, 1, [](u32 /*word*/) {});
}

bool TopRows::sort_some() {
    constexpr std::ptrdiff_t slice = 128;
    for (const auto end = std::min(sorted_ + slice, std::ssize(best)); sorted_ < end; ++sorted_) {
        std::pop_heap(best.begin(), best.end() - sorted_,
                      std::bind_front(&TopRows::outranks, this));
    }
    return sorted_ == std::ssize(best);
}

}  // namespace weir::process::aggregate
