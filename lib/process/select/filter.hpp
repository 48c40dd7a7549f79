// The filter language of docs/filters.md, for whoever needs to pick records out of batches.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "core/slot_map.hpp"
#include "ipfix/registry.hpp"
#include "process/select/parser.hpp"
#include "process/select/patterns.hpp"
#include "process/select/predicate.hpp"
#include "record/batch.hpp"

namespace weir::process::filter {

/// A filter with its files loaded and its patterns compiled. It never changes, and its copies
/// share everything.
class Filter {
public:
    /// Throws `BadValue` with the place in `text`, or `ConfigError` for an entry of a file.
    Filter(std::string_view text, const ipfix::Registry& registry, const PathResolver& resolve,
           const ComparisonCheck& check = {});

    /// The filter in a setting, with its paths relative to that. Throws `ConfigError`.
    static Filter parse(const Setting& setting, const ipfix::Registry& registry,
                        const ComparisonCheck& check = {});

    std::vector<Guard> guards() const { return root_->guards(); }

private:
    friend class Matcher;

    std::shared_ptr<const Predicate> root_;
};

/// A filter on one worker, for the layouts of that worker's pool. It allocates only when it is
/// made and when it first meets a layout.
class Matcher : Pinned {
public:
    explicit Matcher(Filter filter);

    /// The selected records that match. The result lasts until the next call, and no longer than
    /// `selection`.
    record::Selection match(const record::Batch& batch, record::Selection selection);

private:
    Filter filter_;
    Scanner scanner_;
    SlotMap<Binding> bindings_;
    record::PerRecord<u16> matches_{};
};

}  // namespace weir::process::filter
