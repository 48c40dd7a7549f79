#include "process/select/logic.hpp"

#include <algorithm>
#include <span>

namespace weir::process::filter {
namespace {

using record::Batch;
using record::PerRecord;
using record::Selection;

/// Each term sees only the records that all terms before it have matched.
std::size_t keep_all(std::span<const Binding> terms, const Batch& batch, Selection selection,
                     u16* out) {
    for (const Binding& term : terms) {
        selection = {out, term.kernel(batch, selection, out)};
        if (selection.empty()) {
            break;
        }
    }
    return selection.size();
}

/// Keeps the records that some term matches if `wanted`, and otherwise those that none does.
/// Each term sees only the records that no term before it has matched.
std::size_t keep_any(std::span<const Binding> terms, bool wanted, const Batch& batch,
                     Selection selection, u16* out) {
    PerRecord<bool> matched{};
    PerRecord<u16> hits;
    PerRecord<u16> remainder;
    Selection open = selection;
    for (const Binding& term : terms) {
        const std::size_t count = term.kernel(batch, open, hits.data());
        for (const u16 index : Selection(hits.data(), count)) {
            matched[index] = true;
        }
        if (count == open.size() || &term == &terms.back()) {
            break;
        }
        if (count != 0) {
            const auto is_open = [&](std::size_t i) { return !matched[open[i]]; };
            open = {remainder.data(), keep_if(open, remainder.data(), is_open)};
        }
    }
    return keep_if(selection, out, [&](std::size_t i) { return matched[selection[i]] == wanted; });
}

class Chain final : public Predicate {
public:
    /// One term with the `decisive` verdict settles the chain: true for `or`, false for `and`.
    Chain(std::vector<PredicatePtr> terms, bool decisive)
        : terms_(std::move(terms)), decisive_(decisive) {}

    Binding bind(const ipfix::Layout& layout, Scanner& scanner) const override {
        std::vector<Binding> open;
        for (const PredicatePtr& term : terms_) {
            Binding binding = term->bind(layout, scanner);
            if (binding.kernel) {
                open.push_back(std::move(binding));
            } else if (binding.verdict == decisive_) {
                return binding;
            }
        }
        if (open.size() <= 1) {
            return open.empty() ? Binding::constant(!decisive_) : std::move(open.front());
        }
        std::ranges::stable_sort(open, {}, &Binding::is_slow);
        const bool is_slow = open.back().is_slow;
        return {.kernel =
                    [terms = std::move(open), any = decisive_](const Batch& batch,
                                                               Selection selection, u16* out) {
                        return any ? keep_any(terms, true, batch, selection, out)
                                   : keep_all(terms, batch, selection, out);
                    },
                .is_slow = is_slow};
    }

    /// Those of any term of an `and`. An `or` needs one of each term, and unites them.
    std::vector<Guard> guards() const override {
        std::vector<Guard> all(decisive_ ? 1 : 0);
        for (const PredicatePtr& term : terms_) {
            std::vector<Guard> own = term->guards();
            if (!decisive_) {
                std::ranges::move(own, std::back_inserter(all));
            } else if (own.empty()) {
                return {};
            } else {
                std::ranges::move(std::ranges::min_element(own, {}, &Guard::is_about_kind)->terms,
                                  std::back_inserter(all.front().terms));
            }
        }
        if (!decisive_) {
            Guard::tie_to_exporter(all);
        }
        return all;
    }

    void prepare(Scanner& scanner) const override {
        for (const PredicatePtr& term : terms_) {
            term->prepare(scanner);
        }
    }

private:
    std::vector<PredicatePtr> terms_;
    bool decisive_;
};

class Negation final : public Predicate {
public:
    explicit Negation(PredicatePtr term) : term_(std::move(term)) {}

    Binding bind(const ipfix::Layout& layout, Scanner& scanner) const override {
        Binding inner = term_->bind(layout, scanner);
        if (!inner.kernel) {
            return Binding::constant(!inner.verdict);
        }
        const bool is_slow = inner.is_slow;
        return {.kernel =
                    [term = std::move(inner)](const Batch& batch, Selection selection, u16* out) {
                        return keep_any({&term, 1}, false, batch, selection, out);
                    },
                .is_slow = is_slow};
    }

    void prepare(Scanner& scanner) const override { term_->prepare(scanner); }

private:
    PredicatePtr term_;
};

PredicatePtr chain(std::vector<PredicatePtr> terms, bool decisive) {
    if (terms.size() == 1) {
        return std::move(terms.front());
    }
    return std::make_unique<Chain>(std::move(terms), decisive);
}

}  // namespace

PredicatePtr conjunction(std::vector<PredicatePtr> terms) {
    return chain(std::move(terms), false);
}

PredicatePtr disjunction(std::vector<PredicatePtr> terms) {
    return chain(std::move(terms), true);
}

PredicatePtr negation(PredicatePtr term) {
    return std::make_unique<Negation>(std::move(term));
}

}  // namespace weir::process::filter
