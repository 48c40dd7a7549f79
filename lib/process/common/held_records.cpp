#include "process/common/held_records.hpp"

#include <algorithm>
#include <cstring>
#include <memory>
#include <utility>

#include "ipfix/iana.hpp"
#include "record/flow_times.hpp"

namespace weir::process {

using record::batch_capacity;

std::size_t HeldRecords::Block::memory() const {
    return sizeof(Block) + octets.capacity() + (runs.capacity() * sizeof(record::Run)) +
           (starts.capacity() * sizeof(u32)) + (notes.capacity() * sizeof(u64));
}

void HeldRecords::Presence::note(u64 block, u64 first_held) {
    if (!blocks.empty() && blocks.back() == block) {
        return;
    }
    if (!blocks.empty() && blocks[blocks.size() / 2] < first_held) {
        blocks.erase(blocks.begin(), std::ranges::lower_bound(blocks, first_held));
    }
    blocks.push_back(block);
}

HeldRecords::HeldRecords(const Waiting& settings, std::size_t words, const StageContext& context,
                         IgnoredLedger& ledger, std::function<void(const Released&)> on_release)
    : settings_(settings),
      words_(words),
      holds_whole_window_(context.is_replay && settings.waits_for_window),
      now_(context.now),
      ledger_(ledger),
      ignored_(context.counters.loss(
          "ignored", "Flow records passed on before their time, as too many were held")),
      fill_(context.counters, "held_octets", "Memory of the records that wait, of 'max_memory'"),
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
    block.rates.clear();
    if (!batch.layout->is_options()) {
        rates_of(*batch.layout)
            .for_each_stretch(
                batch, batch.all(),
                [&](auto& /*envelope*/, record::Rate rate, std::size_t, std::size_t end) {
                    if (block.rates.empty() || block.rates.back().first != rate) {
                        block.rates.emplace_back(rate, 0);
                    }
                    block.rates.back().second = static_cast<u16>(end);
                });
    }
    block.ended.reset();
    block.changes_seen = changes_;
    block.since = now_.steady;
    block.undecided = batch.count;
    memory_ += block.memory();
    fill_.set(memory_, settings_.max_memory);

    const u64 next_number = first_number_ + blocks_.size();
    // Of the basic lists, only the nameless one can hold others.
    const bool has_lists =
        std::ranges::any_of(batch.layout->fields(), [](const ipfix::Field& field) {
            return ipfix::is_list(field.type) &&
                   (field.type != ipfix::Type::basic_list ||
                    ipfix::forward_of(field.element) == ie::basicList ||
                    ipfix::forward_of(field.element).enterprise != 0);
        });
    for (const record::Run& run : batch.runs) {
        const record::Source& source = *run.envelope.source;
        Presence& presence = presences_.get(source.handle, std::make_unique<Presence>);
        presence.note(next_number - 1, first_number_);
        presence.after_lists =
            has_lists || source.has_list_types ? next_number : presence.after_lists;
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

HeldRecords::Record HeldRecords::record(Ticket ticket) {
    Block& block = *block_of(ticket);
    pin_rates(block);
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
    if (presence == nullptr) {
        return;
    }
    if (change == record::Change::meaning ||
        (change == record::Change::templates && presence->after_lists <= first_number_)) {
        changes_ += presence->blocks.back() >= first_number_ ? 1 : 0;
        return;
    }
    for (const u64 number : presence->blocks) {
        if (number >= first_number_) {
            release(blocks_[number - first_number_], &source, true);
        }
    }
    presences_.erase(source.handle);
}

const record::RateReader& HeldRecords::rates_of(const ipfix::Layout& layout) {
    return rate_readers_.get(layout.handle(),
                             [&] { return std::make_unique<record::RateReader>(layout); });
}

record::Batch HeldRecords::batch_of(const Block& block) {
    for (u16 index = 0; index < block.count(); ++index) {
        records_[index] = &block.octets[block.starts[index]];
        sizes_[index] = static_cast<u16>(block.starts[index + 1] - block.starts[index]);
    }
    return {.layout = block.layout.get(),
            .runs = block.runs,
            .records = records_.data(),
            .sizes = block.layout->is_fixed() ? nullptr : sizes_.data(),
            .count = block.count()};
}

/// Records whose rate has changed since they came take the old one with them, in runs of their own.
void HeldRecords::pin_rates(Block& block) {
    if (std::exchange(block.changes_seen, changes_) == changes_ || block.rates.empty()) [[likely]] {
        return;
    }
    record::PerRecord<const u8*> records;
    record::PerRecord<u16> present;
    std::size_t count = 0;
    for (u16 index = 0; index < block.count(); ++index) {
        records[index] = &block.octets[block.starts[index]];
        present[count] = index;
        count += block.ended[index] ? 0 : 1;
    }
    const record::Batch batch{.layout = block.layout.get(),
                              .runs = block.runs,
                              .records = records.data(),
                              .count = block.count()};
    record::PerRecord<bool> has_changed{};
    const auto old_rate = [&](u16 index) {
        return std::ranges::upper_bound(block.rates, index, {},
                                        [](auto& each) { return each.second; })
            ->first;
    };
    rates_of(*block.layout)
        .for_each_stretch(
            batch, {present.data(), count},
            [&](auto& /*envelope*/, record::Rate rate, std::size_t at, std::size_t end) {
                for (; at < end; ++at) {
                    has_changed[present[at]] = rate != old_rate(present[at]);
                }
            });
    if (std::ranges::count(has_changed, true) == 0) {
        return;
    }
    memory_ -= block.memory();
    u16 index = 0;
    for (const auto& [envelope, end] : std::exchange(block.runs, {})) {
        for (; index < end; ++index) {
            record::Envelope pinned = envelope;
            pinned.rate = has_changed[index] ? old_rate(index) : envelope.rate;
            if (block.runs.empty() || block.runs.back().envelope != pinned) {
                block.runs.push_back({.envelope = pinned});
            }
            block.runs.back().end = index + 1;
        }
    }
    memory_ += block.memory();
}

void HeldRecords::release(Block& block, const record::Source* only, bool is_early) {
    pin_rates(block);
    record::PerRecord<u16> chosen;
    record::PerRecord<u16> open;
    std::size_t count = 0;
    std::size_t open_count = 0;
    u16 index = 0;
    for (const auto& [envelope, end] : block.runs) {
        for (index = only == nullptr || envelope.source == only ? index : end; index < end;
             ++index) {
            const u64 fate = block.notes[index * words_];
            block.ended[index] = true;
            chosen[count] = open[open_count] = index;
            count += fate == gone ? 0 : 1;
            open_count += fate == undecided ? 1 : 0;
        }
    }
    if (count == 0) {
        return;
    }
    const record::Batch batch = batch_of(block);
    if (is_early && open_count != 0) {
        enter_ignored(batch, {open.data(), open_count});
    }
    // Pinned rates may have made more runs than a batch can have.
    for (record::Selection rest(chosen.data(), count); !rest.empty();) {
        const record::Selection some =
            rest.first(block.runs.size() > record::run_capacity
                           ? std::min<std::size_t>(rest.size(), record::run_capacity)
                           : rest.size());
        on_release_({.batch = batch,
                     .selection = some,
                     .since = block.since,
                     .all_notes = block.notes.data(),
                     .words = words_});
        rest = rest.subspan(some.size());
    }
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
    fill_.set(memory_, settings_.max_memory);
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
