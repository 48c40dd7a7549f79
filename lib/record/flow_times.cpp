#include "record/flow_times.hpp"

#include <algorithm>

namespace weir::record {
namespace {

/// A time at or beyond this is nonsense, and would overflow the sums made from it.
constexpr Millis far_future = Millis{1} << 62;

bool is_known(Millis time) {
    return time != TimeColumn::unknown && time < far_future;
}

}  // namespace

std::size_t FlowTimes::read(const Batch& batch, Selection selection, Millis* starts,
                            Millis* ends) const {
    const auto read_edge = [&](const std::optional<TimeColumn>& column, Millis* out) {
        if (column) {
            column->read(batch, selection, out);
        } else {
            std::fill_n(out, selection.size(), TimeColumn::unknown);
        }
    };
    read_edge(start_, starts);
    read_edge(end_, ends);

    // One sweep finds that all is well, as it nearly always is: any flaw sets a top bit.
    u64 flaws = 0;
    for (std::size_t i = 0; i < selection.size(); ++i) {
        flaws |= (starts[i] - 1) | ends[i] | (ends[i] - starts[i]);
    }
    if (flaws < far_future) [[likely]] {
        return 0;
    }

    std::size_t timeless = 0;
    batch.for_each_run(selection, [&](const Envelope& envelope, auto at, auto end) {
        for (; at < end; ++at) {
            if (!is_known(starts[at])) {
                timeless += is_known(ends[at]) ? 0 : 1;
                starts[at] = is_known(ends[at]) ? ends[at] : envelope.export_time * second;
            }
            ends[at] = is_known(ends[at]) ? std::max(starts[at], ends[at]) : starts[at];
        }
    });
    return timeless;
}

}  // namespace weir::record
