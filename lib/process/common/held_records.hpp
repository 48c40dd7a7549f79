#pragma once

#include <bitset>
#include <deque>
#include <functional>
#include <vector>

#include "core/fill.hpp"
#include "process/common/waiting.hpp"
#include "process/step.hpp"
#include "record/batch_buffer.hpp"
#include "record/rate_reader.hpp"

namespace weir::process {

/// Copies of the records that a stage has yet to decide on. They stay on the worker of their
/// source, and leave in the order they came: when they are decided, or when their window is over.
class HeldRecords {
public:
    /// Names a record. Those of one batch follow one another.
    using Ticket = u64;

    /// Each record has some words of notes, the first of which is its fate.
    enum Fate : u8 { undecided, gone, passes, first_own_fate };

    struct Released {
        const record::Batch& batch;
        record::Selection selection;  // without those that are gone
        Millis since;
        const u64* all_notes;
        std::size_t words;

        const u64* notes(u16 index) const { return all_notes + (index * words); }
    };

    struct Record {
        const ipfix::Layout& layout;
        const record::Envelope& envelope;
        Bytes octets;
    };

    HeldRecords(const Waiting& settings, std::size_t words, const StageContext& context,
                IgnoredLedger& ledger, std::function<void(const Released&)> on_release);

    /// Returns the ticket of the first. Their notes are zero. Older records may have to make room.
    Ticket hold(const record::Batch& batch);

    /// Null if the record has left.
    u64* notes(Ticket ticket);

    /// Returns its notes, or null if it has left or is decided already.
    u64* decide(Ticket ticket, u64 fate);

    /// Decides that those of the latest batch pass which are not among `waiting`.
    void pass_all_but(Ticket first, const record::PerRecord<bool>& waiting);

    /// It must not have left.
    Record record(Ticket ticket);

    bool holds_from_before(Millis time) const {
        return !blocks_.empty() && blocks_.front().since < time;
    }
    bool has_due(Millis now) const {
        return !blocks_.empty() && ((blocks_.front().undecided == 0 && !holds_whole_window_) ||
                                    blocks_.front().since + settings_.window <= now);
    }

    /// Releases a slice of what is due at `now`. Returns whether there was any.
    bool release_due(Millis now);

    void before_change(const record::Source& source, record::Change change);

private:
    /// The copy of one batch.
    struct Block {
        ipfix::LayoutPtr layout;
        std::vector<record::Run> runs;
        std::vector<u8> octets;
        std::vector<u32> starts;  // and the end of the last
        std::vector<u64> notes;
        std::vector<std::pair<record::Rate, u16>> rates;  // as they came, each up to an index
        u64 changes_seen = 0;
        std::bitset<record::batch_capacity> ended;  // released, so that their source may be gone
        Millis since = 0;
        u16 undecided = 0;

        u16 count() const { return runs.back().end; }
        std::size_t memory() const;
    };

    /// Where a source's records are, so that its changes cost nothing for those of others.
    struct Presence {
        std::vector<u64> blocks;  // by rising number; the first ones may have left
        u64 after_lists = 0;      // the number after the last block in which it has lists

        void note(u64 block, u64 first_held);
    };

    Block* block_of(Ticket ticket);
    const record::RateReader& rates_of(const ipfix::Layout& layout);
    void pin_rates(Block& block);
    record::Batch batch_of(const Block& block);
    void release(Block& block, const record::Source* only, bool is_early);
    void enter_ignored(const record::Batch& batch, record::Selection selection);
    void pop_front();

    const Waiting& settings_;
    std::size_t words_;
    // When a record would leave early depends on what shares its worker, which a replay must not
    // show.
    bool holds_whole_window_;
    const Time& now_;
    IgnoredLedger& ledger_;
    Counter& ignored_;
    Fill fill_;
    std::function<void(const Released&)> on_release_;
    std::deque<Block> blocks_;
    std::vector<Block> spare_;
    u64 first_number_ = 0;
    u64 memory_ = 0;
    u64 changes_ = 0;  // of any source that has records here
    SlotMap<Presence> presences_;
    SlotMap<record::RateReader> rate_readers_;
    record::PerRecord<const u8*> records_{};
    record::PerRecord<u16> sizes_{};
};

}  // namespace weir::process
