// The segments of the journal of flows' totals, as docs/formats.md lays them out.
#pragma once

#include <absl/container/inlined_vector.h>

#include <functional>
#include <vector>

#include "core/digest.hpp"
#include "core/time.hpp"
#include "process/common/input_commits.hpp"

namespace weir::process {

/// What a flow's records have told so far.
struct FlowTotals {
    Millis start = 0;
    Millis end = 0;
    /// Of the latest record, if its input gives that again until it has committed it. Else 0.
    u64 arrival = 0;
    u32 input = 0;
    absl::InlinedVector<u64, 2> latest;  // of each counter; none after a teardown
};

/// `expiry` is on the wall clock.
void append_flow(std::vector<u8>& flows, const Digest& key, const FlowTotals& totals,
                 Millis expiry);

struct TotalsSegment {
    using Visit = std::function<void(const Digest& key, FlowTotals totals, Millis expiry)>;

    static std::vector<u8> head(const Digest& seed, u64 run);
    static std::vector<u8> head_of_block(Bytes flows, const CommittedArrivals& committed);

    /// The blocks up to any that is damaged or was cut short. Throws `BadValue` for the head.
    static TotalsSegment parse(Bytes file);

    /// In the order that they were written.
    void for_each_flow(const Visit& visit) const;

    Digest seed;
    u64 run = 0;
    CommittedArrivals committed;  // in that run
    std::vector<Bytes> blocks;
    bool is_damaged = false;
};

}  // namespace weir::process
