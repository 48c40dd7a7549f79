#include "collect/sequence_tracker.hpp"

#include <algorithm>
#include <utility>

namespace weir::collect {

/// Forgives an exporter that counts its templates, or that leaves its options records out.
bool SequenceTracker::follows(Habit habit, const Message& before, const Message& message) {
    const u32 excess = message.sequence - expected(habit, before, message);
    if (habit == Habit::messages) {
        return excess == 0;
    }
    const Message& step = habit == Habit::records_before ? before : message;
    return excess == 0 || excess == step.templates || excess == -step.options_records ||
           (!step.counted && static_cast<i32>(excess) > 0);
}

u64 SequenceTracker::pack() const {
    const auto bits = [](u64 value, unsigned width, unsigned shift) {
        return std::min(value, (u64{1} << width) - 1) << shift;
    };
    return !latest_ ? 0
                    : bits(latest_->sequence, 32, 32) | bits(latest_->records, 16, 16) |
                          bits(latest_->options_records, 6, 10) | bits(latest_->templates, 6, 4) |
                          bits(latest_->counted ? 1 : 0, 1, 3) | bits(trust_, 1, 2) |
                          (static_cast<u64>(habit_) + 1);
}

void SequenceTracker::resume(u64 packed) {
    const auto bits = [packed](unsigned width, unsigned shift) {
        return static_cast<u32>(packed >> shift & ((u64{1} << width) - 1));
    };
    if (bits(2, 0) != 0) {
        latest_ = Message{.sequence = bits(32, 32),
                          .records = bits(16, 16),
                          .options_records = bits(6, 10),
                          .templates = bits(6, 4),
                          .counted = bits(1, 3) != 0};
        trust_ = static_cast<u8>(bits(1, 2));
        habit_ = static_cast<Habit>(bits(2, 0) - 1);
    }
}

SequenceTracker::Finding SequenceTracker::explain(const Message& message) {
    using enum Finding::Kind;
    const std::optional<Message> straggler = std::exchange(straggler_, std::nullopt);
    const std::optional<Message> before = std::exchange(latest_, message);
    if (message.rebooted) {
        return {.kind = restarted};
    }
    if (!before || follows(habit_, *before, message)) {
        return {};
    }
    for (const Habit habit : {Habit::records_before, Habit::records_included, Habit::messages}) {
        if (follows(habit, *before, message)) {
            if (trust_ == 0) {
                habit_ = habit;
                return {};
            }
            --trust_;
            break;
        }
    }

    const u32 ahead = message.sequence - expected(habit_, *before, message);
    if (static_cast<i32>(ahead) > 0 && message.sequence != 0) {
        return {.kind = habit_ == Habit::messages ? messages_missed : records_missed,
                .missed = ahead};
    }
    // One message that lies behind was overtaken or repeated. A second that follows on from it
    // shows that the exporter counts from there now.
    if (message.sequence == 0 || (straggler && follows(habit_, *straggler, message))) {
        return {.kind = restarted};
    }
    latest_ = before;
    straggler_ = message;
    return {.kind = behind};
}

}  // namespace weir::collect
