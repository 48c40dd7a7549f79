// Counters, for people and for programs.
#pragma once

#include <span>
#include <string>

#include "core/counters.hpp"
#include "runtime/process_context.hpp"

namespace weir::app {

/// Nested objects, one level for each part of a counter's path.
std::string counters_as_json(std::span<const CounterTotal> totals);

/// The same, and under "exporters" each session that was open at the end.
std::string statistics_as_json(std::span<const CounterTotal> totals,
                               const runtime::ProcessContext& shared);

/// What went in and out, and every loss.
std::string summarize(std::span<const CounterTotal> totals);

/// "inputs.routers.malformed_length +3: what that means".
std::string describe_loss(const CounterTotal& counter, u64 amount);

/// 1,234,567.
std::string grouped(u64 number);

}  // namespace weir::app
