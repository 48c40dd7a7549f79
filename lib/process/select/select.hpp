// The Intermediate Selection Process (RFC 6183): passes on the flow records that match a filter.
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

/// `setting` is the text of the filter.
inline constexpr CounterInfo rejected_by_filter{
    .name = "rejected", .help = "Flow records that did not match the filter"};

std::unique_ptr<Step> make_select(const Setting& setting, const ipfix::Registry& registry);

}  // namespace weir::process
