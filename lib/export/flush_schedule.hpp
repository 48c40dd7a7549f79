#pragma once

#include <array>
#include <queue>
#include <vector>

#include "core/slot_map.hpp"
#include "core/time.hpp"

namespace weir::exporting {

class Exporter;

/// The deadlines of the part-filled messages of all outputs on one worker. As each holds a buffer,
/// their number is bounded: beyond it, a message leaves when a few more have been begun, while it
/// is still in the cache.
class FlushSchedule : Pinned {
public:
    static constexpr std::size_t capacity = 2048;

    [[gnu::noinline]] void add(Millis deadline, Exporter& exporter, Handle source);

    bool is_crowded() const { return entries_.size() >= capacity / 2; }

    /// Sends all that are due at `now`.
    void run(Millis now);

    /// Makes the next `run(never)` short: sends one message, and until then lets only a few new
    /// ones wait. Returns whether just those are left.
    bool wind_down();

private:
    struct Entry {
        Millis deadline;
        Exporter* exporter;
        Handle source;

        bool operator<(const Entry& other) const { return deadline > other.deadline; }
    };

    void send_first();

    std::priority_queue<Entry> entries_;
    bool is_winding_down_ = false;
    static constexpr std::size_t few = 64;
    std::array<Entry, few> extras_{};  // a ring, in which some have no exporter
    std::size_t next_extra_ = 0;
};

}  // namespace weir::exporting
