#include "process/aggregate/aggregates.hpp"

#include <algorithm>

namespace weir::process::aggregate {

void Aggregates::merge(const Rows& rows, record::Selection chosen, Rows& members) {
    has_changed = true;
    tables.front().merge(rows, chosen);
    for (std::size_t index = 0; index < plan_.sets.size(); ++index) {
        const SetPlan& set = plan_.sets[index];
        record::PerRecord<u16> present;
        u16 count = 0;
        for (const u16 row : chosen) {
            present[count] = row;
            count += rows.word(set.carried)[row] != 0 ? 1 : 0;
        }
        for (u32 word = 0; word < set.shape.keys; ++word) {
            const u64* const from = rows.word(
                word < plan_.shape.keys ? word : set.carried + 1 + word - plan_.shape.keys);
            std::transform(present.begin(), present.begin() + count, members.word(word),
                           [from](u16 row) { return from[row]; });
        }
        if (count != 0) {
            tables[index + 1].merge(members, record::first_indexes(count));
        }
    }
}

}  // namespace weir::process::aggregate
