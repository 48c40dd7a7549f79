#include "process/common/held_records.hpp"

#include <algorithm>
#include <cstring>
#include <memory>
#include <utility>

#include "record/flow_times.hpp"

namespace weir::process {

using record::batch_capacity;

std::size_t HeldRecords::Block::memory() const {
    return sizeof(Block) + octets.capacity() + (runs.capacity() * sizeof(record::Run)) +
           (starts.capacity() * sizeof(u32)) + (notes.capacity() * sizeof(u64));
}

HeldRecords::HeldRecords(const Waiting& settings, std::size_t words, const StageContext& context,
                         IgnoredLedger& ledger, std::function<void(const Released&)> on_release)
    : settings_(settings),
      words_(words),
      now_(context.now),
      ledger_(ledger),
      ignored_(context.counters.loss(
          "ignored", "Flow records passed on before their time, as too many were held")),
      on_release_(std::move(on_release)) {}

HeldRecords::Ticket HeldRecords::hold(const record::Batch& batch) {
    while (memory_ > settings_.max_memory) [[unlikely]] {
        release(blocks_.front(), nullptr, true);
        pop_front();
    }
    Block& block = blocks_.emplace_back();
    std::size_t size = 0;
    for (u16 i = 0; i < batch.count; ++i) {
        size += batch.record(i).size();
    }
    // A few records must not tie up the memory of many.
    const auto fits = [&](const Block& spare) { return spare.octets.capacity() - size <= size; };
    if (const auto spare = std::ranges::find_if(spare_, fits); spare != spare_.end()) {
        block = std::exchange(*spare, std::move(spare_.back()));
        spare_.pop_back();
    }
    block.layout = batch.layout->shared_from_this();
    block.runs.assign(batch.runs.begin(), batch.runs.end());
    block.octets.resize(size);
    block.starts.resize(batch.count + 1);
    for (u16 i = 0; i < batch.count; ++i) {
        const Bytes record = batch.record(i);
        std::memcpy(&block.octets[block.starts[i]], record.data(), record.size());
        block.starts[i + 1] = block.starts[i] + static_cast<u32>(record.size());
    }
    block.notes.assign(batch.count * words_, 0);
    block.since = now_.steady;
    block.undecided = batch.count;
    memory_ += block.memory();

    const u64 next_number = first_number_ + blocks_.size();
    const bool has_lists =
        std::ranges::any_of(batch.layout->fields(), ipfix::is_list, &ipfix::Field::type);
    for (const record::Run& run : batch.runs) {
        const record::Source& source = *run.envelope.source;
        Presence& presence = presences_.get(source.handle, std::make_unique<Presence>);
        presence.any = next_number;
        presence.with_lists =
            has_lists || source.has_list_types ? next_number : presence.with_lists;
    }
    return (next_number - 1) * batch_capacity;
}

HeldRecords::Block* HeldRecords::block_of(Ticket ticket) {
    const u64 number = ticket / batch_capacity;
    return number < first_number_ ? nullptr : &blocks_[number - first_number_];
}

u64* HeldRecords::notes(Ticket ticket) {
    Block* const block = block_of(ticket);
    return block == nullptr ? nullptr : &block->notes[ticket % batch_capacity * words_];
}

u64* HeldRecords::decide(Ticket ticket, u64 fate) {
    Block* const block = block_of(ticket);
    u64* const notes = block == nullptr ? nullptr : &block->notes[ticket % batch_capacity * words_];
    if (notes == nullptr || *notes != undecided) {
        return nullptr;
    }
    *notes = fate;
    --block->undecided;
    return notes;
}

void HeldRecords::pass_all_but(Ticket first, const record::PerRecord<bool>& waiting) {
    for (u16 i = 0, count = blocks_.back().count(); i < count; ++i) {
        if (!waiting[i]) {
            decide(first + i, passes);
        }
    }
}

HeldRecords::Record HeldRecords::record(Ticket ticket) const {
    const Block& block = blocks_[(ticket / batch_capacity) - first_number_];
    const auto index = static_cast<u16>(ticket % batch_capacity);
    return {
        .layout = *block.layout,
        .envelope = std::ranges::upper_bound(block.runs, index, {}, &record::Run::end)->envelope,
        .octets = Bytes(block.octets)
                      .subspan(block.starts[index], block.starts[index + 1] - block.starts[index])};
}

bool HeldRecords::release_due(Millis now) {
    std::size_t released = 0;
    while (released < 2 * batch_capacity && has_due(now)) {
        released += blocks_.front().count();
        release(blocks_.front(), nullptr, false);
        pop_front();
    }
    return released != 0;
}

/// A list can only be read while the templates that it names are there.
void HeldRecords::before_change(const record::Source& source, record::Change change) {
    const Presence* presence = presences_.find(source.handle);
    if (presence == nullptr || change == record::Change::meaning ||
        (change == record::Change::end ? presence->any : presence->with_lists) <= first_number_) {
        return;
    }
    for (u64 number = first_number_; number < presence->any; ++number) {
        release(blocks_[number - first_number_], &source, true);
    }
    presences_.erase(source.handle);
}

void HeldRecords::release(Block& block, const record::Source* only, bool is_early) {
    record::PerRecord<u16> chosen;
    record::PerRecord<u16> open;
    std::size_t count = 0;
    std::size_t open_count = 0;
    u16 index = 0;
    for (const auto& [envelope, end] : block.runs) {
        for (index = only == nullptr || envelope.source == only ? index : end; index < end;
             ++index) {
            const u64 fate = block.notes[index * words_];
            records_[index] = &block.octets[block.starts[index]];
            sizes_[index] = static_cast<u16>(block.starts[index + 1] - block.starts[index]);
            chosen[count] = open[open_count] = index;
            count += fate == gone ? 0 : 1;
            open_count += fate == undecided ? 1 : 0;
        }
    }
    if (count == 0) {
        return;
    }
    const record::Batch batch{.layout = block.layout.get(),
                              .runs = block.runs,
                              .records = records_.data(),
                              .sizes = block.layout->is_fixed() ? nullptr : sizes_.data(),
                              .count = block.count()};
    if (is_early && open_count != 0) {
        enter_ignored(batch, {open.data(), open_count});
    }
    on_release_({.batch = batch,
                 .selection = {chosen.data(), count},
                 .since = block.since,
                 .all_notes = block.notes.data(),
                 .words = words_});
    block.undecided -= static_cast<u16>(open_count);
    for (std::size_t i = 0; only != nullptr && i < count; ++i) {
        block.notes[chosen[i] * words_] = gone;
    }
}

void HeldRecords::enter_ignored(const record::Batch& batch, record::Selection selection) {
    record::PerRecord<Millis> starts;
    record::PerRecord<Millis> ends;
    record::FlowTimes(*batch.layout).read(batch, selection, starts.data(), ends.data());
    ledger_.enter(selection.size(), starts[0], ends[selection.size() - 1]);
    ignored_ += selection.size();
}

void HeldRecords::pop_front() {
    constexpr std::size_t most_spare = 32;
    memory_ -= blocks_.front().memory();
    blocks_.front().layout.reset();
    if (spare_.size() < most_spare) {
        spare_.push_back(std::move(blocks_.front()));
    } else {
        spare_[first_number_ % most_spare] = std::move(blocks_.front());
    }
    blocks_.pop_front();
    ++first_number_;
}

}  // namespace weir::process
