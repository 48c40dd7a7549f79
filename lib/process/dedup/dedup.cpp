#include "process/dedup/dedup.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <deque>
#include <span>
#include <string>
#include <vector>

#include "core/fill.hpp"
#include "core/text.hpp"
#include "process/common/flow_table.hpp"
#include "process/common/followed_flows.hpp"
#include "process/common/waiters.hpp"
#include "process/common/waiting_step.hpp"
#include "process/select/filter.hpp"
#include "record/batch_writer.hpp"
#include "record/key_columns.hpp"
#include "record/section_view.hpp"

namespace weir::process {

namespace dedup {
namespace {

struct Spec {
    Waiting waiting;
    std::vector<record::FieldName> point;  // the exporter first
    std::vector<filter::Filter> preferred;

    Spec(const Setting& setting, const ipfix::Registry& registry)
        : waiting(Waiting::parse(setting, registry, 90 * second, {"point", "winner"})),
          point{record::FieldName::parse("exporter", registry),
                record::FieldName::domain(registry)} {
        std::ranges::move(record::FieldName::parse_all(setting.items_of("point"), registry),
                          std::back_inserter(point));
        const std::span<const Setting> winner = setting.items_of("winner");
        if (winner.size() != 1 || !equal_ignoring_case(winner.front().string(), "first")) {
            for (const Setting& item : winner) {
                preferred.push_back(filter::Filter::parse(item, registry));
            }
        }
        waiting.waits_for_window = !preferred.empty();
    }

    std::string describe() const {
        return fmt::format("dedup {} between points {} within {}; the {} wins",
                           describe_fields(waiting.keys), describe_fields(point),
                           format_duration(waiting.window),
                           preferred.empty() ? "first" : "preferred");
    }
};

class DedupStage final : public Holding<RoutedStage> {
public:
    DedupStage(const Spec& spec, Routes& routes, IgnoredLedger& ledger,
               const StageContext& stage_context)
        : Holding(spec.waiting, ledger, stage_context, 1, routes, stage_context), spec_(spec) {
        for (const filter::Filter& filter : spec.preferred) {
            matchers_.emplace_back(filter);
        }
    }

private:
    // The words of a claim to a key, and of one that waits, after its time and worker. The upper
    // half of the rank has the export time.
    enum Claim : u8 { ticket, point, rank, claim_size };
    static constexpr std::size_t waiter_size = 3;
    static constexpr u64 recalled = ~u64{0};  // for a ticket

    struct Binding {
        record::KeyColumns key;
        record::KeyColumns point;
        bool names_exporter;
    };

    struct Winner {
        u64 point = 0;
        u32 rank : 31 = 0;
        bool is_guessed : 1 = false;  // it has won a recall only by coming first in it
        u32 recalled_until = 0;       // an export time, while it has won only in a recall
        Waiters::Queue waiters;       // its records that a better point could still make duplicates
    };

    void take(const record::Batch& batch) override {
        const HeldRecords::Ticket first = held.hold(batch);
        record::PerRecord<bool> claimed{};
        if (!batch.layout->is_options()) {
            sections_.for_each_view(batch,
                                    [&](const record::Batch& view, record::Selection indexes) {
                                        claim(view, first, indexes, claimed);
                                    });
        }
        held.pass_all_but(first, claimed);
    }

    /// Recalled records only tell who has won, and all pass.
    void claim(const record::Batch& view, HeldRecords::Ticket first, record::Selection indexes,
               record::PerRecord<bool>& claimed) {
        const ipfix::Layout& layout = *view.layout;
        const Binding& binding = bindings_.get(layout.handle(), [&] {
            return std::make_unique<Binding>(
                Binding{.key = {spec_.waiting.keys, layout},
                        .point = {spec_.point, layout},
                        .names_exporter = spec_.point.front().find_in(layout) != nullptr});
        });
        if (!binding.key.is_complete()) {
            missing_key_ += view.count;
            return;
        }
        std::fill_n(keys_.begin(), view.count, seed);
        std::fill_n(points_.begin(), view.count, seed);
        binding.key.add_to(view, view.all(), keys_.data());
        binding.point.add_to(view, view.all(), points_.data());
        record::PerRecord<u64> ranks;
        std::fill_n(ranks.begin(), view.count, matchers_.size());
        for (std::size_t better = matchers_.size(); better-- > 0;) {
            for (const u16 match : matchers_[better].match(view, view.all())) {
                ranks[match] = better;
            }
        }
        view.for_each_run(view.all(), [&](const record::Envelope& envelope, std::size_t at,
                                          std::size_t end) {
            // Files that do not say whose they are must still be told apart, and so must
            // routers that look alike once they are anonymized.
            const record::Origin& real = envelope.source->origin;
            const u64 distinction =
                !real.exporter ? (binding.names_exporter ? 0 : envelope.source->outgoing_domain)
                : envelope.anonymizer != nullptr ? real.exporter->address.hash()
                                                 : 0;
            if (envelope.source->redelivery == record::Redelivery::uncommitted &&
                context.followed_flows != nullptr) [[unlikely]] {
                context.followed_flows->remember_for(
                    spec_.waiting.window, &InputCommits::Progress::dedup_window, *envelope.source);
            }
            for (; at < end; ++at) {
                claimed[indexes[at]] = !envelope.is_recalled;
                u64* const words = send(keys_[at], envelope.arrival, claim_size);
                words[ticket] = envelope.is_recalled ? recalled : first + indexes[at];
                words[point] = points_[at].low + distinction;
                words[rank] = u64{envelope.export_time} << 32 | ranks[at];
            }
        });
    }

    void serve(Messages messages) override {
        winners_.for_each_key(
            messages.size(), [&](std::size_t i) { return key_of(messages[i]); },
            [&](std::size_t i) { judge(messages[i]); });
    }

    FlowTable<Winner>::Entry& add(const Digest& key, Millis now) {
        if (winners_.size() >= spec_.waiting.max_keys) {
            winners_.evict([this](auto& oldest) {
                waiters_.clear(oldest.value.waiters);
                ++evicted_;
            });
        }
        return winners_.add(key, now, now + spec_.waiting.window);
    }

    /// A recall may begin in the middle of a flow, so its first report need not be the flow's.
    void note_guess(Winner& winner, std::span<const u64> claim) {
        if (claim[ticket] != recalled) {
            guessed_ += winner.is_guessed ? 1 : 0;
            winner.is_guessed = false;
        } else if (const auto own = static_cast<u32>(claim[rank]);
                   claim[point] != winner.point && own <= winner.rank) {
            winner.is_guessed = own == winner.rank;
        }
    }

    void judge(const Exchange::Message& message) {
        const std::span<const u64> claim = body_of(message);
        const Millis now = time_of(message);
        const Millis window = spec_.waiting.window;
        auto* entry = winners_.find(key_of(message));
        const auto own_rank = static_cast<u32>(claim[rank]);
        const auto exported = static_cast<u32>(claim[rank] >> 32);
        bool is_vacant = entry == nullptr || entry->deadline <= now;
        if (!is_vacant && entry->value.recalled_until != 0) [[unlikely]] {
            note_guess(entry->value, claim);
            is_vacant = entry->value.recalled_until <= exported;
        }
        entry = entry == nullptr ? &add(key_of(message), now) : entry;
        Winner& winner = entry->value;
        const bool is_rival = !is_vacant && claim[point] != winner.point;
        const bool loses = is_rival && own_rank >= winner.rank;
        const auto win = [&](u32 recalled_until) {
            winner.rank = is_vacant ? own_rank : std::min<u32>(winner.rank, own_rank);
            winner.point = claim[point];
            winner.recalled_until = recalled_until;
            entry->deadline = std::max(entry->deadline, now + window);
        };
        if (claim[ticket] == recalled) [[unlikely]] {
            if (!loses && (is_vacant || winner.recalled_until != 0)) {
                waiters_.clear(winner.waiters);
                win(exported + static_cast<u32>((window + second - 1) / second));
            }
            return;
        }
        if (loses) {
            answer(message.sender, claim[ticket], HeldRecords::gone);
            return;
        }
        for (; !winner.waiters.is_empty(); waiters_.pop(winner.waiters)) {
            const u64* const waiter = waiters_.front(winner.waiters);
            if (!is_vacant && waiter[0] + window > now) {
                if (!is_rival) {
                    break;
                }
                answer(static_cast<u32>(waiter[1]), waiter[2], HeldRecords::gone);
            }
        }
        win(0);
        if (winner.rank == 0) {
            answer(message.sender, claim[ticket], HeldRecords::passes);
        } else {
            u64* const waiter = waiters_.push(winner.waiters);
            waiter[0] = now;
            waiter[1] = message.sender;
            waiter[2] = claim[ticket];
        }
    }

    void answer(u32 worker, HeldRecords::Ticket claimant, HeldRecords::Fate fate) {
        u64* const words = reply(worker, 2);
        words[0] = claimant;
        words[1] = fate;
    }

    bool expire(Millis now) override {
        const bool has_more = winners_.expire(
            now, [this](auto& entry) { waiters_.clear(entry.value.waiters); },
            [this](auto& entry) { waiters_.prefetch_front(entry.value.waiters); });
        fill_.set(winners_.size(), spec_.waiting.max_keys);
        return has_more;
    }

    void accept(Messages replies) override {
        for (const auto& [owner, words] : replies) {
            duplicates_ +=
                held.decide(words[0], words[1]) != nullptr && words[1] == HeldRecords::gone ? 1 : 0;
        }
    }

    bool release(Millis now) override { return held.release_due(now); }

    void pass_on(const HeldRecords::Released& released) override {
        record::push_chosen(released.batch, released.selection, narrowed_, context.next);
    }

    const Spec& spec_;
    Counter& duplicates_ = context.counters.counter(
        "duplicates",
        "Flow records dropped because another observation point reported the same flow");
    Counter& missing_key_ = context.counters.counter(
        "missing_key",
        "Flow records passed on unchecked for duplicates because they lack a key field");
    Counter& evicted_ = context.counters.loss(
        "evicted",
        "Flow keys forgotten at 'max_keys', so that their duplicates may not be dropped");
    Counter& guessed_ = context.counters.loss(
        "guessed_winners",
        "Flows whose winning point may have changed when their Kafka partition moved, so that "
        "their total may be wrong; a 'winner' list that ranks all points avoids that");
    record::SectionView sections_{context.layouts};
    SlotMap<Binding> bindings_;
    std::deque<filter::Matcher> matchers_;
    record::PerRecord<Digest> keys_;
    record::PerRecord<Digest> points_;
    record::BatchBuffer narrowed_;
    Waiters waiters_{waiter_size};
    FlowTable<Winner> winners_{spec_.waiting.window};
    Fill fill_{context.counters, "keys", "Keys in the step's table, limited by 'max_keys'"};
};

}  // namespace
}  // namespace dedup

std::unique_ptr<Step> make_dedup(const Setting& setting, const ipfix::Registry& registry) {
    return std::make_unique<WaitingStep<dedup::Spec, dedup::DedupStage>>(setting, registry);
}

}  // namespace weir::process
