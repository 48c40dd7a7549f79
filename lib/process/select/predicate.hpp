// A filter is a tree of predicates, which all workers share. Binding the tree to a layout gives a
// tree of kernels, each of which narrows a whole selection in one call.
#pragma once

#include <functional>
#include <memory>

#include "ipfix/layout.hpp"
#include "process/select/guard.hpp"
#include "record/batch.hpp"

namespace weir::process::filter {

class Scanner;

/// Writes the indexes of the selected records that match to `out`, and returns how many they are.
/// `out` has room for the whole selection, and may be the selection's own memory.
using Kernel = std::function<std::size_t(const record::Batch&, record::Selection, u16* out)>;

/// What a predicate comes to for one layout.
struct Binding {
    Kernel kernel;         // empty if the layout alone decides
    bool verdict = false;  // in that case
    bool is_slow = false;  // best left until the other terms have thinned the records out

    static Binding constant(bool verdict) { return {.verdict = verdict}; }
};

class Predicate : Pinned {
public:
    virtual ~Predicate() = default;

    /// The binding refers to the predicate and the scanner, but not to the layout.
    virtual Binding bind(const ipfix::Layout& layout, Scanner& scanner) const = 0;

    /// Each of these holds of every record that matches.
    virtual std::vector<Guard> guards() const { return {}; }

    /// Has `scanner` make room for the predicate's regular expressions.
    virtual void prepare(Scanner& /*scanner*/) const {}
};

using PredicatePtr = std::shared_ptr<const Predicate>;

/// Keeps the indexes for which `holds(position in selection)`. It stores every index and advances
/// only past those that stay, because a branch on traffic would be mispredicted all the time.
template <class Holds>
std::size_t keep_if(record::Selection selection, u16* out, Holds holds) {
    const std::size_t size = selection.size();
    std::size_t count = 0;
#pragma GCC unroll 4
    for (std::size_t i = 0; i < size; ++i) {
        const u16 index = selection[i];
        const bool stays = holds(i);
        out[count] = index;
        count += stays;
    }
    return count;
}

}  // namespace weir::process::filter
