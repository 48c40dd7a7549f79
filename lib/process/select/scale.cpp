#include "process/select/scale.hpp"

#include <fmt/format.h>

#include "core/text.hpp"

namespace weir::process::filter {

RangeSet<u64> keys_satisfying(const Comparison& comparison, const Scale& scale) {
    const auto holdable_key = [&](std::string_view text) {
        const u64 key = scale.key_of(text);
        if (!scale.holdable.contains(key)) {
            throw BadValue(
                fmt::format("{} is out of range for {}", quote(text), comparison.field.text));
        }
        return key;
    };

    Ranges<u64> ranges;
    if (comparison.relation == Relation::present) {
        ranges.push_back(scale.domain);
    }
    comparison.for_each_bare_entry([&](const Entry& entry) {
        if (is_ordering(comparison.relation)) {
            if (const auto range = keys_ordered(comparison.relation, scale.key_of(entry.text))) {
                ranges.push_back(*range);
            }
            return;
        }
        const auto [lower, upper] = entry.bounds();
        const u64 first = holdable_key(lower);
        const u64 last = upper ? holdable_key(*upper) : first;
        if (first > last) {
            throw BadValue("this range ends before it starts");
        }
        ranges.push_back({first, last});
    });
    return RangeSet(normalize(std::move(ranges), scale.domain, comparison.negated));
}

}  // namespace weir::process::filter
