#include "process/common/held_records.hpp"

#include <algorithm>
#include <cstring>
#include <memory>
#include <numeric>
#include <utility>

#include "ipfix/iana.hpp"
#include "record/flow_times.hpp"

namespace weir::process {

using record::batch_capacity;

std::size_t HeldRecords::Block::memory() const {
    return sizeof(Block) + octets.capacity() + (runs.capacity() * sizeof(record::Run)) +
           (starts.capacity() * sizeof(u32)) + (run_of.capacity() * sizeof(u16)) +
           (notes.capacity() * sizeof(u64));
}

/// The records of a run lie back to back, unless a step has taken some out.
void HeldRecords::Block::copy(const record::Batch& batch, std::size_t size) {
    layout = batch.layout->shared_from_this();
    runs.assign(batch.runs.begin(), batch.runs.end());
    number_runs();
    u32* const at = starts.renew(batch.count + 1);
    if (batch.sizes == nullptr) {
        for (u32 i = 0, each = layout->min_size(), last = batch.count; i <= last; ++i) {
            at[i] = i * each;
        }
    } else {
        at[0] = 0;
        std::inclusive_scan(batch.sizes, batch.sizes + batch.count, at + 1, std::plus(), u32{0});
    }
    u8* const to = octets.renew(size + slack);
    const u8* const* const from = batch.records;
    const auto shift_of = [&](std::size_t i) {
        return reinterpret_cast<std::uintptr_t>(from[i]) - at[i];
    };
    for (std::size_t begin = 0, end = 0; begin < batch.count; begin = end) {
        const std::uintptr_t shift = shift_of(begin);
        do {
            ++end;
        } while (end < batch.count && shift_of(end) == shift);
        std::memcpy(to + at[begin], from[begin], at[end] - at[begin]);
    }
}

void HeldRecords::Block::number_runs() {
    u16* const numbers = run_of.renew(count());
    for (std::size_t run = 0, begin = 0; run < runs.size(); begin = runs[run++].end) {
        std::fill(numbers + begin, numbers + runs[run].end, run);
    }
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
      ignored_(
          context.counters.loss("ignored",
                                "Flow records passed on before their wait for a match was over, at "
                                "'max_memory' or because their session ended or changed")),
      fill_(context.counters, "held_octets",
            "Memory of the records that wait in the step for a match, limited by 'max_memory'"),
      on_release_(std::move(on_release)) {}

HeldRecords::Block& HeldRecords::push_back(std::size_t size) {
    if (next_number_ - first_number_ == blocks_.size()) [[unlikely]] {
        std::vector<std::unique_ptr<Block>> larger(std::max<std::size_t>(1, 2 * blocks_.size()));
        for (u64 number = first_number_; number != next_number_; ++number) {
            larger[number % larger.size()] = std::move(slot(number));
        }
        blocks_ = std::move(larger);
    }
    std::unique_ptr<Block>& block = slot(next_number_++);
    // The latest is the likeliest to be in the cache. A few records must not tie up the memory of
    // many.
    const auto fits = [&](const auto& spare) {
        return spare->octets.capacity() - slack - size <= size;
    };
    if (const auto spare = std::ranges::find_if(spare_.rbegin(), spare_.rend(), fits);
        spare != spare_.rend()) {
        block = std::move(*spare);
        spare_.erase(std::next(spare).base());
    } else {
        block = std::make_unique<Block>();
    }
    return *block;
}

HeldRecords::Ticket HeldRecords::hold(const record::Batch& batch) {
    while (memory_ > settings_.max_memory) [[unlikely]] {
        release(oldest(), nullptr, true);
        pop_front();
    }
    const std::size_t size =
        batch.sizes == nullptr
            ? batch.count * batch.layout->min_size()
            : std::accumulate(batch.sizes, batch.sizes + batch.count, std::size_t{0});
    Block& block = push_back(size);
    block.copy(batch, size);
    std::fill_n(block.notes.renew(batch.count * words_), batch.count * words_, 0);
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
        presence.note(next_number_ - 1, first_number_);
        presence.after_lists =
            has_lists || source.has_list_types ? next_number_ : presence.after_lists;
    }
    return (next_number_ - 1) * batch_capacity;
}

void HeldRecords::pass_all_but(Ticket first, const record::PerRecord<bool>& waiting) {
    Block& block = block_of(first);
    u64* fate = block.notes.data();
    u16 passing = 0;
    for (std::size_t i = 0, count = block.count(), words = words_; i < count; ++i, fate += words) {
        *fate = waiting[i] ? undecided : passes;
        passing += waiting[i] ? 0 : 1;
    }
    block.undecided -= passing;
}

bool HeldRecords::release_due(Millis now) {
    std::size_t released = 0;
    while (released < 2 * batch_capacity && has_due(now)) {
        released += oldest().count();
        release(oldest(), nullptr, false);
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
    while (!end_some(source)) {
    }
}

bool HeldRecords::end_some(const record::Source& source) {
    Presence* const presence = presences_.find(source.handle);
    if (presence == nullptr) {
        return true;
    }
    const auto next = std::ranges::lower_bound(presence->blocks,
                                               std::max(first_number_, presence->after_released));
    if (next == presence->blocks.end()) {
        presences_.erase(source.handle);
        return true;
    }
    presence->after_released = *next + 1;
    release(numbered(*next), &source, true);
    return false;
}

const record::RateReader& HeldRecords::rates_of(const ipfix::Layout& layout) {
    return rate_readers_.get(layout.handle(),
                             [&] { return std::make_unique<record::RateReader>(layout); });
}

record::Batch HeldRecords::batch_of(const Block& block) {
    const u8* const octets = block.octets.data();
    const u32* const starts = block.starts.data();
    for (std::size_t index = 0, count = block.count(); index < count; ++index) {
        records_[index] = octets + starts[index];
        sizes_[index] = static_cast<u16>(starts[index + 1] - starts[index]);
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
    block.number_runs();
    memory_ += block.memory();
}

void HeldRecords::release(Block& block, const record::Source* only, bool is_early) {
    pin_rates(block);
    record::PerRecord<u16> chosen;
    record::PerRecord<u16> open;
    std::size_t count = 0;
    std::size_t open_count = 0;
    u16 index = 0;
    const u64* const notes = block.notes.data();
    for (const auto& [envelope, end] : block.runs) {
        for (index = only == nullptr || envelope.source == only ? index : end; index < end;
             ++index) {
            const u64 fate = notes[index * words_];
            if (only != nullptr) {  // or else the block goes
                block.ended[index] = true;
            }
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
    memory_ -= oldest().memory();
    fill_.set(memory_, settings_.max_memory);
    oldest().layout.reset();
    if (spare_.size() == most_spare) {
        spare_.erase(spare_.begin());
    }
    spare_.push_back(std::move(slot(first_number_++)));
}

}  // namespace weir::process
