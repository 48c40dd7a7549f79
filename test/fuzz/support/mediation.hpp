// Runs the real engine on one worker, with a driver that keeps every input and output in memory.
#pragma once

#include <map>
#include <memory>

#include "collect/saved_sessions.hpp"
#include "core/counters.hpp"
#include "runtime/reload/compiled_config.hpp"
#include "test/fuzz/support/script.hpp"
#include "test/fuzz/support/strict_reader.hpp"

namespace weir::fuzz {

using CompiledConfigPtr = std::shared_ptr<const runtime::CompiledConfig>;

/// Throws `ConfigError`. Steps keep state, so one with steps serves for one run.
CompiledConfigPtr compile(std::string_view configuration);

/// Has no steps, and the outputs "udp" and "tcp".
CompiledConfigPtr relay();

struct Mediation {
    /// Gives the events to the first input, and requires that
    ///  - each output gets valid IPFIX, with just the records that it counts;
    ///  - the counters account for each datagram and record;
    ///  - the sessions' state can be read back.
    void run(const CompiledConfigPtr& compiled, std::span<const Event> events);

    /// The sum over every path that starts with `prefix`.
    u64 count(const CounterPath& prefix, std::string_view name) const;

    // Before the run.
    std::map<std::string, decltype(StrictReader::on_flow)> on_flow;  // by output
    bool writes_json = false;                          // of what is decoded, which must be valid
    std::vector<collect::SavedSessions::Entry> saved;  // and afterwards

    std::vector<CounterTotal> totals;
};

}  // namespace weir::fuzz
