#include "export/flush_schedule.hpp"

#include <utility>

#include "export/exporter.hpp"

namespace weir::exporting {

void FlushSchedule::add(Millis deadline, Exporter& exporter, Handle source) {
    const Entry entry{.deadline = deadline, .exporter = &exporter, .source = source};
    if (entries_.size() < capacity - few && !is_winding_down_) {
        entries_.push(entry);
    } else if (const Entry before = std::exchange(extras_[next_extra_++ % few], entry);
               before.exporter != nullptr) {
        before.exporter->flush(before.source);
    }
}

void FlushSchedule::run(Millis now) {
    for (Entry& extra : extras_) {
        if (extra.exporter != nullptr && extra.deadline <= now) {
            std::exchange(extra.exporter, nullptr)->flush(extra.source);
        }
    }
    while (!entries_.empty() && entries_.top().deadline <= now) {
        send_first();
    }
    is_winding_down_ &= now != never;
}

bool FlushSchedule::wind_down() {
    is_winding_down_ = true;
    if (!entries_.empty()) {
        send_first();
    }
    return entries_.empty();
}

void FlushSchedule::send_first() {
    const Entry entry = entries_.top();
    entries_.pop();
    entry.exporter->flush(entry.source);
}

}  // namespace weir::exporting
