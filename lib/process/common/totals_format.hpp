// The segments of the journal of flows' totals, as docs/formats.md lays them out.
#pragma once

#include <absl/container/inlined_vector.h>

#include <functional>
#include <vector>

#include "core/digest.hpp"
#include "core/time.hpp"

namespace weir::process {

/// What a flow's records have told so far.
struct FlowTotals {
    Millis start = 0;
    Millis end = 0;
    /// Until this one is reached, the input would give the latest record again after a crash.
    u64 checkpoint = 0;
    absl::InlinedVector<u64, 2> latest;  // of each counter; none after a teardown
};

/// `expiry` is on the wall clock.
void append_flow(std::vector<u8>& flows, const Digest& key, const FlowTotals& totals,
                 Millis expiry);

struct TotalsSegment {
    using Visit = std::function<void(const Digest& key, FlowTotals totals, Millis expiry)>;

    static std::vector<u8> head(const Digest& seed, u64 run);
    static std::vector<u8> head_of_block(Bytes flows, u64 reached);

    /// The blocks up to any that is damaged or was cut short. Throws `BadValue` for the head.
    static TotalsSegment parse(Bytes file);

    /// In the order that they were written.
    void for_each_flow(const Visit& visit) const;

    Digest seed;
    u64 run = 0;
    u64 reached = 0;  // the latest checkpoint of that run
    std::vector<Bytes> blocks;
    bool is_damaged = false;
};

}  // namespace weir::process
