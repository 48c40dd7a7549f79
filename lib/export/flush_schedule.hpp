#pragma once

#include <optional>
#include <queue>
#include <vector>

#include "core/slot_map.hpp"
#include "core/time.hpp"

namespace weir::exporting {

class Exporter;

/// The deadlines of the part-filled messages of all outputs on one worker. As each holds a buffer,
/// their number is bounded: beyond it, a message leaves as soon as the next is begun, while it is
/// still in the cache.
class FlushSchedule : Pinned {
public:
    static constexpr std::size_t capacity = 2048;

    void add(Millis deadline, Exporter& exporter, Handle source);

    /// Sends all that are due at `now`.
    void run(Millis now);

private:
    struct Entry {
        Millis deadline;
        Exporter* exporter;
        Handle source;

        bool operator<(const Entry& other) const { return deadline > other.deadline; }
    };

    std::priority_queue<Entry> entries_;
    std::optional<Entry> extra_;
};

}  // namespace weir::exporting
