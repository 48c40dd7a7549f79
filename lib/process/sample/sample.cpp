#include "process/sample/sample.hpp"

#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "ipfix/iana.hpp"
#include "process/common/rate_writer.hpp"
#include "process/common/router_map.hpp"
#include "process/sample/bob_hash.hpp"
#include "process/sample/hash_input.hpp"
#include "process/sample/selector.hpp"
#include "record/section_view.hpp"

namespace weir::process {

namespace sample {
namespace {

class SampleStage final : public Stage {
public:
    SampleStage(const Selector& selector, const StageContext& context)
        : selector_(selector),
          context_(context),
          // The same after a restart, and unlike that of any other step here or upstream.
          id_(record::first_own_selector |
              bob_hash(as_bytes(std::string(context.name) + selector.describe()), 0) >> 2) {
        if (selector.filter) {
            matcher_.emplace(*selector.filter);
        }
    }

    void push(const record::Batch& batch) override {
        if (batch.layout->is_options()) {
            matcher_ ? context_.next.push(batch) : rates_.pass_on_options(batch);
            return;
        }
        const record::Selection selected = select(batch);
        skipped_ += batch.count - selected.size();
        if (matcher_) {
            record::push_chosen(batch, selected, narrowed_, context_.next);  // at the same rate
        } else if (!selected.empty()) {
            rates_.pass_on(batch, selected, selector_.rate,
                           selector_.method != Method::hash && !selector_.rate.is_one());
        }
    }

    bool holds_records() const override { return true; }

    bool poll(bool may_emit) override {
        const auto has_due = [&] {
            return !reports_.empty() &&
                   (finished_ || reports_.front().first <= context_.now.steady);
        };
        for (unsigned left = 16; may_emit && left > 0 && has_due(); --left, reports_.pop_front()) {
            if (Sampled* sampled = sources_.find(reports_.front().second)) {
                sampled->is_listed = false;
                report(*sampled);
            }
        }
        return has_due();
    }

    void finish() override { finished_ = true; }

    void before_change(const record::Source& source, record::Change change) override {
        if (const Sampled* sampled = sources_.find(source.handle);
            sampled != nullptr && change == record::Change::end) {
            if (sampled->is_listed) {
                report(*sampled);
            }
            sources_.erase(source.handle);
        }
    }

private:
    struct Sampled {
        const record::Source* source = nullptr;
        u64 observed = 0;
        u64 selected = 0;
        bool is_listed = false;  // for a report
    };

    Sampled& state_of(const record::Source& source) {
        Sampled& sampled = sources_.get(source.handle, [&] {
            auto fresh = std::make_unique<Sampled>(Sampled{.source = &source});
            report(*fresh);
            return fresh;
        });
        if (!std::exchange(sampled.is_listed, true)) {
            reports_.emplace_back(context_.now.steady + selector_.report_period, source.handle);
        }
        return sampled;
    }

    /// Each record's hash, or whether it matches.
    void examine(const record::Batch& view, u64* values) {
        if (matcher_) {
            std::fill_n(values, view.count, 0);
            for (const u16 match : matcher_->match(view, view.all())) {
                values[match] = 1;
            }
            return;
        }
        inputs_
            .get(view.layout->handle(),
                 [&] { return std::make_unique<HashInput>(selector_.keys, *view.layout); })
            .hash(view, static_cast<u32>(selector_.seed), octets_, values);
    }

    record::Selection select(const record::Batch& batch) {
        const bool by_content = matcher_ || selector_.method == Method::hash;
        record::PerRecord<u64> values;
        if (by_content) {
            sections_.for_each_view(batch,
                                    [&](const record::Batch& view, record::Selection indexes) {
                                        record::PerRecord<u64> of_view;
                                        examine(view, of_view.data());
                                        for (u16 i = 0; i < view.count; ++i) {
                                            values[indexes[i]] = of_view[i];
                                        }
                                    });
        }
        std::size_t count = 0;
        u16 at = 0;
        for (const auto& [envelope, end] : batch.runs) {
            Sampled& sampled = state_of(*envelope.source);
            Progress& progress = progress_.get(
                *envelope.source, [&] { return selector_.start(sampled.source->outgoing_domain); });
            const std::size_t before = count;
            sampled.observed += end - at;
            for (const Millis arrival = envelope.arrival / 1'000'000; at < end; ++at) {
                selected_[count] = at;
                count += selector_.selects(progress, by_content ? values[at] : arrival) ? 1 : 0;
            }
            sampled.selected += count - before;
        }
        return {selected_.data(), count};
    }

    /// RFC 7014 section 8.
    void report(const Sampled& sampled) {
        report_.clear();
        report_.add_number(ie::selectionSequenceId, 8, id_);
        report_.add_number(ie::selectorId, 8, id_);
        report_.end_scope();
        selector_.describe(report_);
        report_.add_number(ie::selectorIDTotalFlowsObserved, 8, sampled.observed);
        report_.add_number(ie::selectorIDTotalFlowsSelected, 8, sampled.selected);
        writer_.add(report_layouts_.layout_of(report_),
                    {.source = sampled.source,
                     .export_time = static_cast<u32>(context_.shown_time() / second)},
                    report_.octets());
        writer_.flush();
    }

    const Selector& selector_;
    StageContext context_;
    u32 id_;
    Counter& skipped_ =
        context_.counters.counter("skipped", "Flow records that the sample step did not select");
    RateWriter rates_{context_};
    record::BatchWriter writer_{context_.next};
    record::SectionView sections_{context_.layouts};
    SlotMap<HashInput> inputs_;
    std::optional<filter::Matcher> matcher_;
    record::BatchBuffer narrowed_;
    SlotMap<Sampled> sources_;
    RouterMap<Progress> progress_;
    std::deque<std::pair<Millis, Handle>> reports_;  // by when they are due
    record::PerRecord<std::vector<u8>> octets_;
    record::PerRecord<u16> selected_{};
    record::RecordBuilder report_;
    record::LayoutCache report_layouts_{context_.layouts};
    bool finished_ = false;
};

class SampleStep final : public Step {
public:
    SampleStep(const Setting& setting, const ipfix::Registry& registry)
        : selector_(setting, registry) {}

    std::string describe() const override { return selector_.describe(); }
    record::Rate rate_after(record::Rate before) const override {
        return before.times(selector_.rate);
    }
    std::unique_ptr<Stage> make_stage(const StageContext& context) override {
        return std::make_unique<SampleStage>(selector_, context);
    }

private:
    Selector selector_;
};

}  // namespace
}  // namespace sample

std::unique_ptr<Step> make_sample(const Setting& setting, const ipfix::Registry& registry) {
    return std::make_unique<sample::SampleStep>(setting, registry);
}

}  // namespace weir::process
