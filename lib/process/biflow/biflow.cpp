#include "process/biflow/biflow.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "core/fill.hpp"
#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "net/prefix_map.hpp"
#include "process/biflow/joiner.hpp"
#include "process/common/flow_table.hpp"
#include "process/common/syntax.hpp"
#include "process/common/waiters.hpp"
#include "process/common/waiting_step.hpp"
#include "record/key_columns.hpp"
#include "record/rate_reader.hpp"
#include "record/time_column.hpp"

namespace weir::process {

namespace biflow {
namespace {

using record::PerRecord;

struct Spec {
    enum Key : u8 { src, dst, sport, dport, first_undirected };

    Waiting waiting;
    Direction direction = Direction::initiator;
    net::PrefixMap internal;
    Millis lifetime = 10 * minute;

    Spec(const Setting& setting, const ipfix::Registry& registry)
        : waiting(Waiting::parse(setting, registry, 30 * second,
                                 {"direction", "internal", "lifetime"})) {
        if (const Setting* found = setting.find("keys")) {
            std::vector<record::FieldName> all = parse_keys({}, registry);
            for (const record::FieldName& key : waiting.keys) {
                if (std::ranges::any_of(std::span(all).first(first_undirected), [&](auto& end) {
                        return end.stands_for(key.elements.front());
                    })) {
                    found->fail(
                        "addresses and ports are always keys of a biflow; name only additional "
                        "fields in 'keys'");
                }
                all.push_back(key);
            }
            waiting.keys = std::move(all);
        }
        if (const Setting* found = setting.find("direction")) {
            direction = std::array{
                Direction::initiator, Direction::perimeter,
                Direction::arbitrary}[found->choice({"initiator", "perimeter", "arbitrary"})];
        }
        if (direction == Direction::perimeter) {
            internal = parse_prefixes(setting.require("internal"));
        } else if (const Setting* found = setting.find("internal")) {
            found->fail("'internal' needs direction = \"perimeter\"");
        }
        if (const Setting* found = setting.find("lifetime")) {
            lifetime = found->duration(0, day);
        }
    }

    std::string describe() const {
        return fmt::format("biflow {} within {}", describe_fields(waiting.keys),
                           format_duration(waiting.window));
    }
};

class BiflowStage final : public Holding<Stage> {
public:
    BiflowStage(const Spec& spec, IgnoredLedger& ledger, const StageContext& context)
        : Holding(spec.waiting, ledger, context, note_words),
          spec_(spec),
          context_(context),
          joiner_(spec.waiting.keys, context) {}

    void push(const record::Batch& batch) override {
        const Binding& binding = bindings_.get(batch.layout->handle(), [&] {
            return std::make_unique<Binding>(spec_, *batch.layout);
        });
        const HeldRecords::Ticket first = held.hold(batch);
        if (batch.layout->is_options() || binding.is_biflow || !binding.has_keys()) {
            missing_key_ += batch.layout->is_options() || binding.is_biflow ? 0 : batch.count;
            held.pass_all_but(first, {});
        } else {
            read(binding, batch);
            joiner_.expect(batch);
            flows_.for_each_key(
                batch.count, [&](std::size_t i) { return keys_[i]; },
                [&](std::size_t i) { pair_up(i, first + i, binding.has_totals); }, {},
                [&](const Flow& flow) { waiters_.prefetch_front(flow.waiters); });
        }
        poll(!context_.is_replay);
    }

    bool holds_records() const override { return true; }

    bool poll(bool may_emit) override {
        const Millis now = finished_ ? never : context_.now.steady;
        const bool more_expire = flows_.expire(
            now, [this](auto& entry) { forget(entry.value); },
            [this](auto& entry) { waiters_.prefetch_front(entry.value.waiters); });
        fill_.set(flows_.size(), spec_.waiting.max_keys);
        return (may_emit ? held.release_due(now) : held.has_due(now)) || more_expire;
    }

    void finish() override { finished_ = true; }

private:
    // The first record of a pair is noted with the second, and leaves for both.
    enum Fate : u8 { is_forward = HeldRecords::first_own_fate, is_reverse };
    enum Note : u8 { fate, partner, direction, pair_rate, note_words };
    enum Waiter : u8 { ticket, since, start, waiter_size };

    struct Binding {
        Binding(const Spec& spec, const ipfix::Layout& layout)
            : addresses{record::AddressColumn::bind(spec.waiting.keys[Spec::src], layout),
                        record::AddressColumn::bind(spec.waiting.keys[Spec::dst], layout)},
              ports{record::NumberColumn::bind(spec.waiting.keys[Spec::sport], layout),
                    record::NumberColumn::bind(spec.waiting.keys[Spec::dport], layout)},
              others(std::span(spec.waiting.keys).subspan(Spec::first_undirected), layout),
              start(record::TimeColumn::bind_finest(record::Edge::start, layout)),
              rates(layout),
              has_lists(std::ranges::any_of(layout.fields(), ipfix::is_list, &ipfix::Field::type)),
              has_totals(layout.find(ie::octetTotalCount) != nullptr ||
                         layout.find(ie::packetTotalCount) != nullptr),
              is_biflow(std::ranges::any_of(layout.fields(), [](const ipfix::Field& field) {
                  return field.element.enterprise == ipfix::reverse_enterprise ||
                         field.element == ie::biflowDirection ||
                         field.element == ie::responderOctets;
              })) {}

        bool has_keys() const { return addresses[0] && addresses[1] && others.is_complete(); }

        std::array<std::optional<record::AddressColumn>, 2> addresses;
        std::array<std::optional<record::NumberColumn>, 2> ports;
        record::KeyColumns others;
        std::optional<record::TimeColumn> start;
        record::RateReader rates;
        bool has_lists;
        bool has_totals;
        bool is_biflow;
    };

    /// A record "rises" if its source is the lower of the two ends.
    struct Flow {
        Waiters::Queue waiters;
        bool waiters_rise = false;
        bool forward_rises = false;
        Direction direction = Direction::arbitrary;
        bool has_direction = false;
        bool has_totals = false;
        bool has_left_alone = false;
    };

    net::Endpoint end_of(std::size_t side, u16 index) const {
        return {.address = addresses_[side][index], .port = static_cast<u16>(ports_[side][index])};
    }

    void read(const Binding& binding, const record::Batch& batch) {
        PerRecord<u16> present;
        for (std::size_t side = 0; side < 2; ++side) {
            binding.addresses[side]->read(batch, batch.all(), addresses_[side].data(),
                                          present.data());
            binding.ports[side] ? binding.ports[side]->read(batch, batch.all(), ports_[side].data())
                                : ports_[side].fill(0);
        }
        binding.start ? binding.start->read_nanoseconds(batch, batch.all(), starts_.data())
                      : starts_.fill(0);
        binding.rates.for_each_stretch(
            batch, batch.all(),
            [&](const record::Envelope& envelope, record::Rate rate, std::size_t at,
                std::size_t end) {
                Digest common = seed_;
                common.add(envelope.source->identity + (envelope.is_recalled ? 1 : 0));
                std::fill(&recalled_at_[at], recalled_at_.data() + end,
                          envelope.is_recalled ? std::max(envelope.export_time, 1U) : 0);
                // Lists name the templates of their own session.
                common.add(binding.has_lists || envelope.source->has_list_types ||
                                   envelope.is_recalled
                               ? envelope.source->handle.serial
                               : 0);
                std::fill(&rates_[at], rates_.data() + end, u64{rate.population} << 32 | rate.size);
                common.add(rates_[at]);
                std::fill(&keys_[at], keys_.data() + end, common);
            });
        binding.others.add_to(batch, batch.all(), keys_.data());
        for (u16 i = 0; i < batch.count; ++i) {
            // No branch, as either end is as likely to be the lower.
            const u128 source = addresses_[0][i].number();
            const u128 destination = addresses_[1][i].number();
            bool rises = source < destination;
            if (source == destination) [[unlikely]] {
                rises = end_of(0, i).port < end_of(1, i).port;
            }
            rises_[i] = rises;
            const auto upper = static_cast<std::size_t>(rises);
            Digest key = keys_[i];
            for (const std::size_t side : {1 - upper, upper}) {
                key.add(addresses_[side][i].high);
                key.add(addresses_[side][i].low);
            }
            key.add(ports_[1 - upper][i] << 32 | ports_[upper][i]);
            keys_[i] = key;
        }
    }

    /// Whoever follows running totals takes a record alone and in a pair for two flows.
    void forget(Flow& flow) {
        if (flow.has_totals && flow.has_direction) [[unlikely]] {
            split_totals_ += flow.has_left_alone || !flow.waiters.is_empty() ? 1 : 0;
        }
        waiters_.clear(flow.waiters);
        flow = {};
    }

    FlowTable<Flow>::Entry& entry_of(const Digest& key) {
        const Millis now = context_.now.steady;
        auto* entry = flows_.find(key);
        const bool is_new = entry == nullptr || entry->deadline <= now;
        if (entry == nullptr) {
            if (flows_.size() >= spec_.waiting.max_keys) {
                flows_.evict([this](auto& oldest) {
                    forget(oldest.value);
                    ++evicted_;
                });
            }
            entry = &flows_.add(key, now, now + spec_.waiting.window);
        }
        if (is_new) {
            forget(entry->value);
        }
        return *entry;
    }

    void pair_up(u16 index, HeldRecords::Ticket own, bool has_totals) {
        const Millis now = context_.now.steady;
        auto& entry = entry_of(keys_[index]);
        Flow& flow = entry.value;
        // A recall has no pauses, so its records go by their router's clock, in whole seconds.
        const bool is_recalled = recalled_at_[index] != 0;
        const Millis time = is_recalled ? recalled_at_[index] * second : now;
        const Millis window = spec_.waiting.window + (is_recalled ? second : 0);
        const auto has_left = [&](const u64* waiter) {
            const u64* const notes = held.notes(waiter[ticket]);
            return waiter[since] + window <= time || notes == nullptr ||
                   notes[fate] != HeldRecords::undecided;
        };
        while (!flow.waiters.is_empty() && has_left(waiters_.front(flow.waiters))) {
            waiters_.pop(flow.waiters);
            flow.has_left_alone = true;
        }
        flow.has_totals |= has_totals && !is_recalled;
        if (flow.waiters.is_empty() || flow.waiters_rise == rises_[index]) {
            u64* const waiter = waiters_.push(flow.waiters);
            waiter[ticket] = own;
            waiter[since] = time;
            waiter[start] = starts_[index];
            flow.waiters_rise = rises_[index];
        } else if (const u64* const waiter = waiters_.front(flow.waiters);
                   joiner_.can_join_all() ||
                   Joiner::can_join(held.record(waiter[ticket]), held.record(own))) {
            if (!std::exchange(flow.has_direction, true)) {
                choose_direction(flow, index, waiter[start]);
            }
            u64* const notes = held.decide(
                waiter[ticket], flow.waiters_rise == flow.forward_rises ? is_forward : is_reverse);
            notes[partner] = own;
            notes[direction] = static_cast<u64>(flow.direction);
            notes[pair_rate] = rates_[index];
            held.decide(own, HeldRecords::gone);
            waiters_.pop(flow.waiters);
            paired_ += is_recalled ? 0 : 1;
        }
        const Millis lifetime = flow.has_direction || flow.has_totals ? spec_.lifetime : 0;
        entry.deadline = std::max(entry.deadline, now + std::max(spec_.waiting.window, lifetime));
    }

    void choose_direction(Flow& flow, u16 index, u64 other_start) const {
        const net::Endpoint source = end_of(0, index);
        const net::Endpoint destination = end_of(1, index);
        const bool comes_from_outside = !spec_.internal.contains(source.address);
        const bool crosses = comes_from_outside == spec_.internal.contains(destination.address);
        flow.direction = spec_.direction == Direction::perimeter && !crosses ? Direction::initiator
                                                                             : spec_.direction;
        bool is_this = rises_[index];
        if (flow.direction == Direction::perimeter) {
            is_this = comes_from_outside;
        } else if (flow.direction == Direction::initiator) {
            const bool times_tell =
                starts_[index] != other_start && starts_[index] != 0 && other_start != 0;
            is_this = times_tell                        ? starts_[index] < other_start
                      : source.port != destination.port ? source.port > destination.port
                                                        : is_this;
        }
        flow.forward_rises = is_this == rises_[index];
    }

    void pass_on(const HeldRecords::Released& released) override {
        const record::Batch& batch = released.batch;
        batch.for_each_run(released.selection, [&](const record::Envelope& envelope, std::size_t at,
                                                   std::size_t end) {
            for (const u16 index : released.selection.subspan(at, end - at)) {
                const u64* const notes = released.notes(index);
                const HeldRecords::Record own{
                    .layout = *batch.layout, .envelope = envelope, .octets = batch.record(index)};
                if (notes[fate] < is_forward) {
                    joiner_.pass(own);
                } else if (const auto how = static_cast<Direction>(notes[direction]);
                           notes[fate] == is_forward) {
                    joiner_.join(own, held.record(notes[partner]), how);
                } else {
                    join_to_partner(own, notes, how);
                }
                // The two may have been too far apart to be paired when they were first read.
                if (envelope.is_recalled && notes[fate] >= is_forward) [[unlikely]] {
                    joiner_.pass(notes[fate] == is_forward ? held.record(notes[partner]) : own);
                }
            }
        });
        joiner_.flush();
    }

    /// A partner from another session of the router leaves in this one, as that may have ended.
    void join_to_partner(const HeldRecords::Record& own, const u64* notes, Direction how) {
        const HeldRecords::Record forward = held.record(notes[partner]);
        record::Envelope envelope = forward.envelope;
        if (envelope.source != own.envelope.source) {
            envelope.source = own.envelope.source;
            envelope.template_id = 0;
            envelope.rate = {.population = static_cast<u32>(notes[pair_rate] >> 32),
                             .size = static_cast<u32>(notes[pair_rate])};
        }
        joiner_.join({.layout = forward.layout, .envelope = envelope, .octets = forward.octets},
                     own, how);
    }

    const Spec& spec_;
    StageContext context_;
    Counter& paired_ =
        context_.counters.counter("paired", "Biflows made, each of two flow records");
    Counter& missing_key_ = context_.counters.counter(
        "missing_key", "Flow records passed on unpaired because they lack a key field");
    Counter& evicted_ = context_.counters.counter(
        "evicted",
        "Flow keys forgotten at 'max_keys', so that their two directions may not be paired");
    Counter& split_totals_ = context_.counters.loss(
        "split_totals",
        "Flows whose running totals left both alone and in a biflow, so that they may be counted "
        "twice; a longer 'window' helps");
    Digest seed_ = Digest::from_secret();
    SlotMap<Binding> bindings_;
    std::array<PerRecord<net::Address>, 2> addresses_;
    std::array<PerRecord<u64>, 2> ports_{};
    PerRecord<u64> starts_{};
    PerRecord<u64> rates_{};
    PerRecord<Digest> keys_;
    PerRecord<bool> rises_{};
    PerRecord<u32> recalled_at_{};  // the export time, or 0 if it is not recalled
    Joiner joiner_;
    Waiters waiters_{waiter_size};
    FlowTable<Flow> flows_{spec_.waiting.window};
    Fill fill_{context_.counters, "keys", "Keys in the step's table, limited by 'max_keys'"};
    bool finished_ = false;
};

}  // namespace
}  // namespace biflow

std::unique_ptr<Step> make_biflow(const Setting& setting, const ipfix::Registry& registry) {
    return std::make_unique<WaitingStep<biflow::Spec, biflow::BiflowStage>>(setting, registry);
}

}  // namespace weir::process
