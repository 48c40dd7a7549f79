#pragma once

#include <bitset>
#include <functional>
#include <memory>
#include <vector>

#include "core/fill.hpp"
#include "core/raw_buffer.hpp"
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

    /// So many octets may be read beyond the end of a record, for copies in whole vectors.
    static constexpr std::size_t slack = 32;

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
    u64* notes(Ticket ticket) const {
        return ticket / record::batch_capacity < first_number_
                   ? nullptr
                   : &block_of(ticket).notes[ticket % record::batch_capacity * words_];
    }

    /// Returns its notes, or null if it has left or is decided already.
    u64* decide(Ticket ticket, u64 fate) {
        u64* const found = notes(ticket);
        if (found == nullptr || *found != undecided) {
            return nullptr;
        }
        *found = fate;
        --block_of(ticket).undecided;
        return found;
    }

    /// Decides that those of the latest batch pass which are not among `waiting`. None of them may
    /// be decided yet.
    void pass_all_but(Ticket first, const record::PerRecord<bool>& waiting);

    /// It must not have left.
    Record record(Ticket ticket) {
        Block& block = block_of(ticket);
        if (block.changes_seen != changes_) [[unlikely]] {
            pin_rates(block);
        }
        const std::size_t index = ticket % record::batch_capacity;
        return {.layout = *block.layout,
                .envelope = block.runs[block.run_of[index]].envelope,
                .octets = {&block.octets[block.starts[index]],
                           block.starts[index + 1] - block.starts[index]}};
    }

    bool holds_from_before(Millis time) const { return !is_empty() && oldest().since < time; }
    bool has_due(Millis now) const {
        return !is_empty() && ((oldest().undecided == 0 && !holds_whole_window_) ||
                               oldest().since + settings_.window <= now);
    }

    /// Releases a slice of what is due at `now`. Returns whether there was any.
    bool release_due(Millis now);

    void before_change(const record::Source& source, record::Change change);
    /// As `Stage::end_some`.
    bool end_some(const record::Source& source);

private:
    /// The copy of one batch.
    struct Block {
        ipfix::LayoutPtr layout;
        std::vector<record::Run> runs;
        RawBuffer<u8> octets;
        RawBuffer<u32> starts;  // and the end of the last
        RawBuffer<u16> run_of;
        RawBuffer<u64> notes;
        std::vector<std::pair<record::Rate, u16>> rates;  // as they came, each up to an index
        u64 changes_seen = 0;
        std::bitset<record::batch_capacity> ended;  // released, so that their source may be gone
        Millis since = 0;
        u16 undecided = 0;

        u16 count() const { return runs.back().end; }
        std::size_t memory() const;
        void copy(const record::Batch& batch, std::size_t size);
        void number_runs();
    };

    /// Where a source's records are, so that its changes cost nothing for those of others.
    struct Presence {
        std::vector<u64> blocks;  // by rising number; the first ones may have left
        u64 after_lists = 0;      // the number after the last block in which it has lists
        u64 after_released = 0;   // and after the last from which its records have been released

        void note(u64 block, u64 first_held);
    };

    bool is_empty() const { return first_number_ == next_number_; }
    std::unique_ptr<Block>& slot(u64 number) { return blocks_[number & (blocks_.size() - 1)]; }
    Block& numbered(u64 number) const { return *blocks_[number & (blocks_.size() - 1)]; }
    Block& oldest() const { return numbered(first_number_); }
    Block& block_of(Ticket ticket) const { return numbered(ticket / record::batch_capacity); }
    Block& push_back(std::size_t size);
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
    std::vector<std::unique_ptr<Block>> blocks_;  // a ring, whose size is a power of two
    std::vector<std::unique_ptr<Block>> spare_;
    u64 first_number_ = 0;
    u64 next_number_ = 0;
    u64 memory_ = 0;
    u64 changes_ = 0;  // of any source that has records here
    SlotMap<Presence> presences_;
    SlotMap<record::RateReader> rate_readers_;
    record::PerRecord<const u8*> records_{};
    record::PerRecord<u16> sizes_{};
};

}  // namespace weir::process
