#pragma once

#include <optional>

#include "core/types.hpp"

namespace weir::collect {

/// Finds loss upstream from one session's sequence numbers. Many exporters number their messages
/// in a way of their own, so it learns the habit before it reports a gap.
class SequenceTracker {
public:
    enum class Habit : u8 { records_before, records_included, messages };

    struct Message {
        u32 sequence = 0;
        u32 records = 0;  // options records too
        u32 options_records = 0;
        u32 templates = 0;
        bool counted = true;    // false if some of its sets could not be decoded
        bool rebooted = false;  // going by its uptime
    };

    struct Finding {
        enum class Kind : u8 { in_order, records_missed, messages_missed, behind, restarted };
        Kind kind = Kind::in_order;
        u32 missed = 0;
    };

    explicit SequenceTracker(Habit habit = Habit::records_before) : habit_(habit) {}

    bool has_passed(u32 sequence) const { return latest_ && sequence <= latest_->sequence; }
    /// Not if any later number might be the next.
    bool expects(u32 sequence) const {
        return latest_ && (latest_->counted || habit_ == Habit::messages) &&
               follows(habit_, *latest_, {.sequence = sequence});
    }
    Habit habit() const { return habit_; }

    /// What a later run needs to go on from here, in one word so that any thread may read it. 0 is
    /// for nothing. It is stored in `sequences.state`.
    u64 pack() const;
    void resume(u64 packed);

    Finding observe(const Message& message) {
        if (latest_ && !message.rebooted && expected(habit_, *latest_, message) == message.sequence)
            [[likely]] {
            trust_ += trust_ < full_trust ? 1 : 0;
            // Member by member, as a wide copy of what has just been written would stall.
            latest_->sequence = message.sequence;
            latest_->records = message.records;
            latest_->options_records = message.options_records;
            latest_->templates = message.templates;
            latest_->counted = message.counted;
            straggler_.reset();
            return {};
        }
        return explain(message);
    }

private:
    static constexpr u8 full_trust = 4;

    static u32 expected(Habit habit, const Message& before, const Message& message) {
        return before.sequence + (habit == Habit::records_before ? before.records
                                  : habit == Habit::messages     ? 1
                                                                 : message.records);
    }
    static bool follows(Habit habit, const Message& before, const Message& message);
    [[gnu::noinline]] Finding explain(const Message& message);

    std::optional<Message> latest_;
    std::optional<Message> straggler_;  // the previous message, if it lay behind `latest_`
    Habit habit_;
    u8 trust_ = 0;
};

}  // namespace weir::collect
