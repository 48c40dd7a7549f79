// Running totals are known only to the Weir that has read them. So each commit has a note that says
// how far back another must read the partition to learn them. docs/formats.md lays it out.
#pragma once

#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/time.hpp"
#include "core/types.hpp"
#include "drivers/kafka/commit_note.hpp"

namespace weir::drivers::kafka {

/// What one Weir knows of the history of one partition.
class Recall {
public:
    /// A Weir has the same `reader` for as long as it keeps its running totals.
    explicit Recall(u64 reader) : reader_(reader) {}

    /// When the partition is assigned. Returns where to begin, if that is before `committed`.
    std::optional<i64> begin(i64 committed, const CommitNote& note, Millis wall);

    /// Goes on at the committed offset.
    void abandon() { recalled_up_to_ = 0; }

    /// The committed offset, if a message at `offset` shows that the brokers have jumped over it.
    std::optional<i64> skipped_by(i64 offset) const;

    /// Returns whether the message is one that the group has committed.
    bool take(i64 offset, Millis time);

    /// Whether this Weir's running totals hold a message already, which it recalls for its context.
    bool has_totals_of(i64 offset) const { return offset < known_; }

    /// Of the message after the last taken, if there was one.
    std::optional<i64> next() const { return next_; }

    /// How often an assignment has begun elsewhere than there, as others had read on. It wraps.
    u8 jumps() const { return jumps_; }

    struct Commit {
        i64 offset = 0;
        CommitNote note;
    };

    /// For how long a message matters to the running totals, and to the context. 0 for not at all.
    struct Spans {
        Millis totals = 0;
        Millis context = 0;

        bool operator==(const Spans&) const = default;
    };

    /// For all messages before `next`.
    Commit commit(i64 next, Spans spans, Millis wall);

private:
    struct Reader {
        u64 id = 0;
        i64 next = 0;
        Millis expiry = 0;  // of all the flows that it knows
    };
    struct Note {
        i64 from = 0;
        Millis lifetime = 0;
        std::vector<Reader> readers;  // the latest first
    };
    struct Mark {
        i64 offset = 0;
        Millis time = 0;
    };

    static std::optional<Note> parse(std::string_view text);
    std::deque<Mark>::const_iterator first_within(Millis span, i64 next) const;

    u64 reader_;
    Note inherited_;
    std::optional<i64> inherited_context_;
    i64 known_ = 0;
    i64 committed_ = 0;       // at the assignment
    i64 recalled_up_to_ = 0;  // 0 once the recall is over
    i64 recalled_from_ = 0;
    std::optional<i64> next_;
    u8 jumps_ = 0;
    std::deque<Mark> marks_;  // from the first message that may still matter
};

}  // namespace weir::drivers::kafka
