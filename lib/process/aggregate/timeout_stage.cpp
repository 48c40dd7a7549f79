#include "process/aggregate/timeout_stage.hpp"

#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <map>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "process/aggregate/intake.hpp"
#include "process/aggregate/row_store.hpp"
#include "process/aggregate/row_writer.hpp"
#include "process/common/flow_table.hpp"

namespace weir::process::aggregate {
namespace {

/// The values of flowEndReason.
enum class EndReason : u8 { idle = 1, active = 2, forced = 4, resources = 5 };

std::size_t words_for(std::size_t octets) {
    return (octets + sizeof(u64) - 1) / sizeof(u64);
}

/// In a message, a row is followed by the octets of its texts.
class RowPacker {
public:
    RowPacker(const RowShape& shape, u32 words) : shape_(shape), words_(words) {}

    std::size_t size(const u64* row, std::size_t stride) const {
        std::size_t size = words_;
        for (const u32 word : shape_.texts) {
            size += words_for(Text::unpack(row[word * stride]).bytes.size());
        }
        return size;
    }

    /// Returns the end.
    u64* pack(const u64* row, std::size_t stride, u64* out) const {
        for (u32 word = 0; word < words_; ++word) {
            *out++ = row[word * stride];
        }
        for (const u32 word : shape_.texts) {
            const Bytes text = Text::unpack(row[word * stride]).bytes;
            std::ranges::copy(text, reinterpret_cast<u8*>(out));
            out += words_for(text.size());
        }
        return out;
    }

    /// Moves `in` past the row, which lasts until the next call, and whose texts stay in the
    /// message.
    const u64* unpack(const u64*& in) {
        const u64* const packed = std::exchange(in, in + words_);
        if (shape_.texts.empty()) {
            return packed;
        }
        row_.assign(packed, in);
        for (const u32 word : shape_.texts) {
            Text text = Text::unpack(row_[word]);
            text.bytes = {reinterpret_cast<const u8*>(in), text.bytes.size()};
            row_[word] = text.pack();
            in += words_for(text.bytes.size());
        }
        return row_.data();
    }

private:
    const RowShape& shape_;
    u32 words_;
    std::vector<u64> row_;
};

class TimeoutStage final : public RoutedStage {
public:
    TimeoutStage(const Plan& plan, Routes& routes, const StageContext& stage_context)
        : RoutedStage(routes, stage_context), plan_(plan) {
        append_row();  // no entry has the number 0
        if (context.worker == home_worker) {
            writer_.emplace(plan, context, counters_);
        }
    }

    /// No flow outlasts the active timeout, but for the coarseness of the wheel.
    bool holds_from_before(Millis time) const override {
        const Millis longest = spec_.active + grace_;
        return heard() < time + longest + (longest / 500) + 1;
    }

private:
    /// What only some flows need.
    struct Extras {
        std::map<u32, std::vector<u8>> texts;  // by word
        absl::flat_hash_set<Digest> members;
        std::vector<Point> points;
        u64 memory = 0;
    };

    /// Its row has the number of its entry, so that both can be prefetched at once.
    struct Flow {
        Millis start = 0;
        Millis end = 0;
        Millis last_deadline = 0;  // by the active timeout; 0 once the flow has ended
        std::unique_ptr<Extras> extras;
    };

    using Entry = FlowTable<Flow>::Entry;

    void take(const record::Batch& batch) override {
        intake_.take(batch, [this](const record::Batch& view, record::Selection keyed) {
            record::PerRecord<Digest> keys;
            std::fill_n(keys.begin(), keyed.size(), seed);
            for (u32 word = 0; word < plan_.shape.keys; ++word) {
                const u64* const words = intake_.rows.word(word);
                for (std::size_t at = 0; at < keyed.size(); ++at) {
                    keys[at].add(words[at]);
                }
            }
            view.for_each_run(
                keyed, [&](const record::Envelope& envelope, std::size_t at, std::size_t end) {
                    for (; at < end; ++at) {
                        const u64* const row = intake_.rows.word(0) + at;
                        u64* const out =
                            send(keys[at], envelope.arrival, 2 + incoming_.size(row, Rows::stride));
                        out[0] = intake_.starts[at];
                        out[1] = intake_.ends[at];
                        incoming_.pack(row, Rows::stride, out + 2);
                    }
                });
        });
    }

    void serve(Messages messages) override {
        flows_.for_each_key(
            messages.size(), [&](std::size_t i) { return key_of(messages[i]); },
            [&](std::size_t i) { add(messages[i]); }, [&](u32 number) { prefetch_row(number); });
    }

    void prefetch_row(u32 number) const {
        const u64* const row = rows_.row(number);
        prefetch(row);
        prefetch(row + std::max<u32>(plan_.shape.words, 1) - 1);
    }

    void add(const Exchange::Message& message) {
        const std::span<const u64> body = body_of(message);
        const Millis now = time_of(message);
        const Millis start = body[0];
        const Millis end = body[1];
        const u64* in = &body[2];
        Entry& entry = entry_for(key_of(message), now, start, end);
        Flow& flow = entry.value;
        const bool is_new = flow.last_deadline == 0;
        flow.start = is_new ? start : std::min(flow.start, start);
        flow.end = is_new ? end : std::max(flow.end, end);
        flow.last_deadline = is_new ? now + spec_.active + grace_ : flow.last_deadline;
        entry.deadline =
            std::max(entry.deadline, std::min(now + spec_.idle + grace_, flow.last_deadline));
        combine(entry, incoming_.unpack(in), is_new);
        while (flows_.size() > spec_.max_keys || memory_ > spec_.max_memory) [[unlikely]] {
            flows_.evict([this](Entry& oldest) { end_flow(oldest, EndReason::resources); });
            ++counters_.early_exports;
        }
    }

    /// Ends the key's flow first, if a record of these times does not belong to it.
    Entry& entry_for(const Digest& key, Millis now, Millis start, Millis end) {
        Entry* entry = flows_.find(key);
        if (entry == nullptr) {
            entry = &flows_.add(key, now, now + std::min(spec_.idle, spec_.active) + grace_);
            if (entry->number == rows_.size()) {
                append_row();
            }
        } else if (const Flow& flow = entry->value; entry->deadline <= now) {
            end_flow(*entry, reason_of(*entry));
        } else if (start > flow.end + spec_.idle || end + spec_.idle < flow.start) {
            end_flow(*entry, EndReason::idle);
        } else if (std::max(end, flow.end) - std::min(start, flow.start) >
                   std::max(spec_.active, flow.end - flow.start)) {
            end_flow(*entry, EndReason::active);
        }
        return *entry;
    }

    void append_row() {
        rows_.reserve(1);
        rows_.append();
    }

    static EndReason reason_of(const Entry& entry) {
        return entry.deadline < entry.value.last_deadline ? EndReason::idle : EndReason::active;
    }

    void charge(Flow& flow, std::size_t octets) {
        flow.extras->memory += octets;
        memory_ += octets;
    }

    Extras& extras_of(Flow& flow) {
        if (!flow.extras) {
            flow.extras = std::make_unique<Extras>();
            charge(flow, sizeof(Extras));
        }
        return *flow.extras;
    }

    void combine(Entry& entry, const u64* row, bool is_new) {
        const RowShape& shape = plan_.shape;
        Flow& flow = entry.value;
        u64* const kept = rows_.row(entry.number);
        const auto keep_text = [&](u32 word) {
            Text text = Text::unpack(kept[word]);
            std::vector<u8>& copy = extras_of(flow).texts[word];
            copy.assign(text.bytes.begin(), text.bytes.end());
            text.bytes = copy;
            kept[word] = text.pack();
            charge(flow, cache_line + copy.size());
        };
        if (is_new) {
            std::copy_n(row, shape.words, kept);
            memory_ += flow_size_;
            std::ranges::for_each(shape.texts, keep_text);
        } else {
            shape.add_sums(kept, row, 1);
            shape.combine_others(kept, row, 1, keep_text);
        }
        for (const SetPlan& set : plan_.sets) {
            if (row[set.carried] != 0) {
                add_member(flow, kept, set, {row + set.carried + 1, set.width});
            }
        }
    }

    void add_member(Flow& flow, u64* row, const SetPlan& set, std::span<const u64> words) {
        Digest member = seed;
        member.add(set.total);
        std::ranges::for_each(words, [&](u64 word) { member.add(word); });
        if (extras_of(flow).members.insert(member).second) {
            ++row[set.total];
            charge(flow, (2 * sizeof(Digest)) + (set.value == nullptr ? sizeof(Point) : 0));
            if (set.value == nullptr) {
                std::ranges::copy(words, flow.extras->points.emplace_back().begin());
            }
        }
    }

    void end_flow(Entry& entry, EndReason reason) {
        Flow& flow = entry.value;
        const std::span<const Point> points =
            flow.extras ? flow.extras->points : std::span<const Point>();
        const u64* const row = rows_.row(entry.number);
        u64* out = reply(home_worker, 3 + outgoing_.size(row, 1) + words_for(points.size_bytes()));
        out[0] = flow.start;
        out[1] = flow.end;
        out[2] = static_cast<u64>(reason);
        out = outgoing_.pack(row, 1, out + 3);
        for (const Point& point : points) {
            out = std::ranges::copy(point, out).out;
        }
        memory_ -= flow_size_ + (flow.extras ? flow.extras->memory : 0);
        flow.last_deadline = 0;
        flow.extras.reset();
    }

    bool expire(Millis now) override {
        const bool has_more = flows_.expire(
            now,
            [&](Entry& entry) {
                end_flow(entry, entry.deadline > context.now.steady ? EndReason::forced
                                                                    : reason_of(entry));
            },
            [&](const Entry& entry) { prefetch_row(entry.number); });
        counters_.keys.set(flows_.size(), spec_.max_keys);
        counters_.memory.set(memory_, spec_.max_memory);
        return has_more;
    }

    void accept(Messages replies) override {
        for (const auto& [owner, words] : replies) {
            const u64* in = &words[3];
            const u64* const row = outgoing_.unpack(in);
            points_.clear();
            for (; in != words.data() + words.size(); in += std::tuple_size_v<Point>) {
                std::copy_n(in, std::tuple_size_v<Point>, points_.emplace_back().begin());
            }
            writer_->add(row, {.start = words[0],
                               .end = words[1],
                               .points = points_,
                               .end_reason = static_cast<u8>(words[2])});
        }
        if (!replies.empty()) {
            writer_->flush();
        }
    }

    const Plan& plan_;
    const Spec& spec_ = plan_.spec;
    const Millis grace_ = spec_.by_arrival ? 0 : spec_.grace;
    Counters counters_{context.counters};
    Intake intake_{plan_, context, counters_};
    RowPacker incoming_{plan_.shape, plan_.shape.words + plan_.shape.carried};
    RowPacker outgoing_{plan_.shape, plan_.shape.words};
    FlowTable<Flow> flows_{std::min(spec_.idle, spec_.active) + grace_};
    RowStore rows_{plan_.shape.words};
    const u64 flow_size_ = FlowTable<Flow>::octets_per_entry + (plan_.shape.words * sizeof(u64));
    u64 memory_ = 0;
    std::optional<RowWriter> writer_;
    std::vector<Point> points_;
};

}  // namespace

std::unique_ptr<Stage> make_timeout_stage(const Plan& plan, Routes& routes,
                                          const StageContext& context) {
    return std::make_unique<TimeoutStage>(plan, routes, context);
}

}  // namespace weir::process::aggregate
