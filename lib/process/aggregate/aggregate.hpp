// The Intermediate Aggregation Process (RFC 7015).
//
// Each worker turns records into rows (intake) and combines them in a table per interval
// (table). When an interval closes (schedule), the home worker merges the tables and turns the rows
// back into records (merger, row_writer). With timeouts instead of intervals, see timeout_stage.
#pragma once

#include <memory>

#include "process/step.hpp"

namespace weir::process {

std::unique_ptr<Step> make_aggregate(const Setting& setting, const ipfix::Registry& registry);

namespace aggregate {
struct Spec;
}

std::unique_ptr<Step> make_aggregate_step(const aggregate::Spec& spec);

/// Whether what a record of this layout adds can depend on the earlier records of its flow.
bool follows_flows(const aggregate::Spec& spec, const ipfix::Layout& layout);

}  // namespace weir::process
