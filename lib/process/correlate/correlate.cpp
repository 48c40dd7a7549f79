#include "process/correlate/correlate.hpp"

#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "core/fill.hpp"
#include "process/common/waiters.hpp"
#include "process/common/waiting_step.hpp"
#include "process/correlate/results.hpp"
#include "record/key_columns.hpp"
#include "record/section_view.hpp"
#include "record/time_column.hpp"

namespace weir::process {

namespace correlate {
namespace {

using record::PerRecord;

class CorrelateStage final : public Holding<RoutedStage> {
public:
    CorrelateStage(const Spec& spec, Routes& routes, IgnoredLedger& ledger,
                   const StageContext& stage_context)
        : Holding(spec.waiting, ledger, stage_context, Notes::size(spec), routes, stage_context),
          spec_(spec),
          results_(spec, context) {
        if (spec.ingress) {
            ingress_.emplace(*spec.ingress);
        }
        if (spec.egress) {
            egress_.emplace(*spec.egress);
        }
    }

private:
    enum class Side : u8 { neither, ingress, egress };

    struct Binding {
        Binding(const Spec& spec, const ipfix::Layout& layout)
            : key(spec.waiting.keys, layout),
              series(spec.series, layout),
              time(record::TimeColumn::bind_finest(record::Edge::start, layout)),
              rates(layout) {
            for (const record::FieldName& name : spec.counters) {
                counters.push_back(record::NumberColumn::bind(name, layout));
            }
        }

        record::KeyColumns key;
        record::KeyColumns series;
        std::optional<record::TimeColumn> time;
        record::RateReader rates;
        std::vector<std::optional<record::NumberColumn>> counters;
    };

    /// Each waiter is its time, and then its sighting, or for an egress record its worker and
    /// ticket.
    struct Unpaired {
        Side side = Side::neither;
        Waiters::Queue waiters;
    };

    void take(const record::Batch& batch) override {
        const HeldRecords::Ticket first = held.hold(batch);
        PerRecord<bool> waiting{};
        if (!batch.layout->is_options()) {
            sections_.for_each_view(batch,
                                    [&](const record::Batch& view, record::Selection indexes) {
                                        take_view(view, first, indexes, waiting);
                                    });
        }
        held.pass_all_but(first, waiting);
    }

    void read(const Binding& binding, const record::Batch& view) {
        const record::Selection all = view.all();
        sides_.fill(Side::neither);
        for (const u16 match : egress_ ? egress_->match(view, all) : all) {
            sides_[match] = Side::egress;
        }
        for (const u16 match : ingress_ ? ingress_->match(view, all) : record::Selection()) {
            sides_[match] = Side::ingress;
        }
        binding.time ? binding.time->read_nanoseconds(view, all, sightings_[Sighting::time].data())
                     : sightings_[Sighting::time].fill(0);
        for (std::size_t i = 0; i < binding.counters.size(); ++i) {
            PerRecord<u64>& counts = sightings_[Sighting::first_counter + i];
            binding.counters[i] ? binding.counters[i]->read(view, all, counts.data())
                                : counts.fill(Sighting::no_counter);
        }
        binding.rates.for_each_stretch(view, all,
                                       [&](const record::Envelope& envelope, record::Rate rate,
                                           std::size_t at, std::size_t end) {
                                           // In a recall, records that were far apart come at once.
                                           Digest of_source = seed;
                                           of_source.add(envelope.is_recalled ? 1 : 0);
                                           std::fill_n(&keys_[at], end - at, of_source);
                                           of_source.add(envelope.source->identity);
                                           std::fill_n(&series_[at], end - at, of_source);
                                           std::fill_n(&sightings_[Sighting::rate][at], end - at,
                                                       u64{rate.population} << 32 | rate.size);
                                       });
        binding.key.add_to(view, all, keys_.data());
        binding.series.add_to(view, all, series_.data());
    }

    void take_view(const record::Batch& view, HeldRecords::Ticket first, record::Selection indexes,
                   PerRecord<bool>& waiting) {
        const Binding& binding = bindings_.get(
            view.layout->handle(), [&] { return std::make_unique<Binding>(spec_, *view.layout); });
        read(binding, view);
        const bool lacks_key = ingress_ && !binding.key.is_complete();
        const auto copy_sighting = [&](std::size_t at, u64* out) {
            std::ranges::transform(sightings_, out,
                                   [&](const PerRecord<u64>& words) { return words[at]; });
        };
        view.for_each_run(
            view.all(), [&](const record::Envelope& envelope, std::size_t at, std::size_t end) {
                for (; at < end; ++at) {
                    const HeldRecords::Ticket ticket = first + indexes[at];
                    if (sides_[at] == Side::neither || lacks_key) {
                        missing_key_ += sides_[at] == Side::neither ? 0 : 1;
                    } else if (sides_[at] == Side::ingress) {
                        copy_sighting(at, send(keys_[at], envelope.arrival, sighting_size_));
                    } else {
                        u64* const notes = held.notes(ticket);
                        notes[Notes::is_egress] = 1;
                        notes[Notes::series_high] = series_[at].high;
                        notes[Notes::series_low] = series_[at].low;
                        copy_sighting(at, notes + Notes::sighting);
                        if (ingress_) {
                            waiting[indexes[at]] = true;
                            *send(keys_[at], envelope.arrival, 1) = ticket;
                        }
                    }
                }
            });
    }

    void serve(Messages messages) override {
        unpaired_.for_each_key(
            messages.size(), [&](std::size_t i) { return key_of(messages[i]); },
            [&](std::size_t i) {
                make_room();
                pair_up(messages[i]);
            },
            {}, [&](const Unpaired& each) { waiters_.prefetch_front(each.waiters); });
    }

    void make_room() {
        while (waiters_.size() >= spec_.waiting.max_keys ||
               unpaired_.size() > spec_.waiting.max_keys) [[unlikely]] {
            unpaired_.evict([this](auto& oldest) {
                evicted_ += oldest.value.waiters.is_empty() ? 0 : 1;
                waiters_.clear(oldest.value.waiters);
            });
        }
    }

    void pair_up(const Exchange::Message& message) {
        const std::span<const u64> body = body_of(message);
        const Side side = body.size() == 1 ? Side::egress : Side::ingress;
        const Millis now = time_of(message);
        auto* entry = unpaired_.find(key_of(message));
        entry = entry != nullptr ? entry
                                 : &unpaired_.add(key_of(message), now, now + spec_.waiting.window);
        auto& [waiting_side, queue] = entry->value;
        while (!queue.is_empty() && waiters_.front(queue)[0] + spec_.waiting.window <= now) {
            waiters_.pop(queue);
        }
        if (queue.is_empty() || waiting_side == side) {
            u64* const waiter = waiters_.push(queue);
            waiter[0] = now;
            if (side == Side::egress) {
                waiter[1] = message.sender;
                waiter[2] = body[0];
            } else {
                std::ranges::copy(body, waiter + 1);
            }
            waiting_side = side;
            entry->deadline = std::max(entry->deadline, now + spec_.waiting.window);
            return;
        }
        const u64* const other = waiters_.front(queue) + 1;
        u64* const words = reply(side == Side::egress ? message.sender : static_cast<u32>(other[0]),
                                 1 + sighting_size_);
        words[0] = side == Side::egress ? body[0] : other[1];
        std::copy_n(side == Side::egress ? other : body.data(), sighting_size_, words + 1);
        waiters_.pop(queue);
    }

    bool expire(Millis now) override {
        const bool has_more = unpaired_.expire(
            now, [this](auto& entry) { waiters_.clear(entry.value.waiters); },
            [this](auto& entry) { waiters_.prefetch_front(entry.value.waiters); });
        fill_.set(std::max<u64>(unpaired_.size(), waiters_.size()), spec_.waiting.max_keys);
        return has_more;
    }

    void accept(Messages replies) override {
        for (const auto& [owner, words] : replies) {
            if (u64* const notes = held.decide(words[0], Notes::paired)) {
                std::ranges::copy(words.subspan(1), notes + Notes::sighting + sighting_size_);
            }
        }
    }

    bool release(Millis now) override { return held.release_due(now); }

    void pass_on(const HeldRecords::Released& released) override { results_.pass_on(released); }

    const Spec& spec_;
    const std::size_t sighting_size_ = Sighting::size(spec_);
    Counter& missing_key_ = context.counters.counter(
        "missing_key", "Flow records left unpaired because they lack a key field");
    Counter& evicted_ = context.counters.loss(
        "evicted",
        "Flow keys forgotten at 'max_keys', so that their correlation results may be missing");
    record::SectionView sections_{context.layouts};
    SlotMap<Binding> bindings_;
    std::optional<filter::Matcher> ingress_;
    std::optional<filter::Matcher> egress_;
    PerRecord<Side> sides_{};
    PerRecord<Digest> keys_;
    PerRecord<Digest> series_;
    std::vector<PerRecord<u64>> sightings_{sighting_size_};  // by word
    Results results_;
    Waiters waiters_{1 + sighting_size_};
    FlowTable<Unpaired> unpaired_{spec_.waiting.window};
    Fill fill_{context.counters, "keys", "Keys in the step's table, limited by 'max_keys'"};
};

}  // namespace
}  // namespace correlate

std::unique_ptr<Step> make_correlate(const Setting& setting, const ipfix::Registry& registry) {
    return std::make_unique<WaitingStep<correlate::Spec, correlate::CorrelateStage>>(setting,
                                                                                     registry);
}

}  // namespace weir::process
