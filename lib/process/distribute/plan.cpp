#include "process/distribute/plan.hpp"

#include <map>
#include <utility>

namespace weir::process::distribute {

Plan::Plan(std::span<const filter::Filter* const> filters) {
    // A few filters are faster than an index.
    constexpr std::size_t fewest_indexed = 4;
    std::vector<std::vector<filter::Guard>> choices;
    std::map<u64, std::size_t> popularity;
    for (const filter::Filter* filter : filters) {
        for (const filter::Guard& guard : choices.emplace_back(
                 filter == nullptr ? std::vector<filter::Guard>() : filter->guards())) {
            ++popularity[guard.fingerprint()];
        }
    }
    // Of a filter's guards, the best is the one that the fewest others have too.
    const auto cost = [&](const filter::Guard& guard) {
        return std::pair(guard.is_about_kind(), popularity[guard.fingerprint()]);
    };
    branches.resize(filters.size());
    std::vector<const filter::Guard*> guards(filters.size());
    std::size_t guarded = 0;
    for (std::size_t i = 0; i < filters.size(); ++i) {
        branches[i].filter = filters[i];
        if (!choices[i].empty()) {
            guards[i] = &branches[i].guard.emplace(
                std::move(*std::ranges::min_element(choices[i], {}, cost)));
            ++guarded;
        }
    }
    if (guarded >= fewest_indexed) {
        index.emplace(guards);
        indexed = guarded;
    }
    for (Branch& branch : branches) {
        for (filter::Guard::Term& term :
             branch.guard ? std::span(branch.guard->terms) : std::span<filter::Guard::Term>()) {
            term.keys.reset();  // they may be millions
        }
    }
}

}  // namespace weir::process::distribute
