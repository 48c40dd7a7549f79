#include "export/flush_schedule.hpp"

#include <utility>

#include "export/exporter.hpp"

namespace weir::exporting {

void FlushSchedule::add(Millis deadline, Exporter& exporter, Handle source) {
    const Entry entry{.deadline = deadline, .exporter = &exporter, .source = source};
    if (entries_.size() < capacity) {
        entries_.push(entry);
    } else if (const std::optional<Entry> before = std::exchange(extra_, entry)) {
        before->exporter->flush(before->source);
    }
}

void FlushSchedule::run(Millis now) {
    if (extra_ && extra_->deadline <= now) {
        extra_->exporter->flush(extra_->source);
        extra_.reset();
    }
    while (!entries_.empty() && entries_.top().deadline <= now) {
        const Entry entry = entries_.top();
        entries_.pop();
        entry.exporter->flush(entry.source);
    }
}

}  // namespace weir::exporting
