#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "app/commands/commands.hpp"
#include "app/query/scope.hpp"
#include "format/columns/dialect.hpp"
#include "process/aggregate/spec.hpp"
#include "process/step.hpp"

namespace weir::app::query {

/// The options of a query as steps and columns. All lanes share it.
struct Question : Pinned {
    /// Throws `ConfigError`.
    Question(const QueryOptions& options, u32 lanes);

    ipfix::Registry registry;
    Scope scope;
    std::unique_ptr<process::Step> select;  // if there is a filter
    std::optional<process::aggregate::Spec> sums;
    std::unique_ptr<process::Step> aggregate;  // if there are sums

    const format::Dialect& dialect;
    std::vector<record::FieldName> columns;  // none for JSON with all fields
};

}  // namespace weir::app::query
