#include "process/aggregate/aggregate.hpp"

#include "process/aggregate/distributor.hpp"
#include "process/aggregate/intake.hpp"
#include "process/aggregate/merger.hpp"
#include "process/aggregate/periodic_save.hpp"
#include "process/aggregate/timeout_stage.hpp"

namespace weir::process {
namespace aggregate {
namespace {

class IntervalStage final : public Stage {
public:
    IntervalStage(const Plan& plan, Schedule& schedule, const Persistence& persistence,
                  const StageContext& context)
        : schedule_(schedule),
          persistence_(persistence),
          context_(context),
          counters_{context.counters},
          intake_(plan, context_, counters_),
          intervals_(plan, schedule, context_, counters_),
          distributor_(plan, intervals_, context_, counters_),
          saver_(plan, persistence, intervals_) {
        if (context.worker == home_worker) {
            merger_.emplace(plan, schedule, persistence, context_, counters_);
        }
        if (merger_ && !context.is_replay) {
            next_export_ = &context.counters.gauge("next_export_timestamp_seconds",
                                                   "When the next aggregation interval is due for "
                                                   "export, as UNIX time, or 0 while none is open");
        }
    }

    void push(const record::Batch& batch) override {
        intake_.take(batch, [this](const record::Batch& view, record::Selection keyed) {
            intervals_.close_due(context_.now.steady);
            distributor_.distribute(intake_.rows, {.batch = view, .records = keyed},
                                    intake_.starts.data(), intake_.ends.data());
        });
    }

    bool holds_records() const override { return true; }

    bool poll(bool may_emit) override {
        intervals_.close_due(context_.now.steady);
        intervals_.show_fill();
        show_next_export();
        if (!schedule_.is_backed_up()) {
            intervals_.forgive();
        }
        const bool must_emit = !context_.is_replay && !finished_ && schedule_.is_crowded();
        const bool is_saving = saver_.poll(context_.now.steady);
        return (merger_ &&
                merger_->poll(finished_ ? never : context_.now.steady, may_emit || must_emit)) ||
               is_saving;
    }

    bool is_backed_up() const override { return schedule_.is_backed_up(); }

    bool holds_from_before(Millis time) const override {
        return merger_ && persistence_.holds_up_commits() && merger_->holds_from_before(time);
    }

    void hasten(Millis time) override {
        if (persistence_.holds_up_commits()) {
            intervals_.hasten(time);
        }
    }

    void expect_restart() override {
        if (merger_ && persistence_.outlasts_stop()) {
            merger_->keep_open_ones();
        }
    }

    void finish() override {
        finished_ = true;
        intervals_.close_due(never);
    }

private:
    void show_next_export() {
        if (const Millis due = schedule_.next_due(); next_export_ != nullptr && due != shown_due_) {
            const Time& now = context_.now;
            shown_due_ = due;
            next_export_->set(
                due >= never - 1 ? 0 : (now.wall + (due - std::min(due, now.steady))) / second);
        }
    }

    Schedule& schedule_;
    const Persistence& persistence_;
    StageContext context_;
    Counters counters_;
    Intake intake_;
    OpenIntervals intervals_;
    Distributor distributor_;
    PeriodicSave saver_;
    std::optional<Merger> merger_;
    Counter* next_export_ = nullptr;
    Millis shown_due_ = never;
    bool finished_ = false;
};

class AggregateStep final : public Step {
public:
    explicit AggregateStep(Spec spec) : plan_(std::move(spec)), schedule_(plan_.spec) {}

    std::string describe() const override { return plan_.spec.describe(); }

    record::Rate rate_after(record::Rate /*before*/) const override { return {}; }
    bool passes_options() const override { return false; }
    bool delays_records() const override { return !persistence_.has_files(); }

    Persistence* persistence() override {
        return plan_.spec.composition == Composition::timeouts ? nullptr : &persistence_;
    }

    std::unique_ptr<Stage> make_stage(const StageContext& context) override {
        if (plan_.spec.composition == Composition::timeouts) {
            return make_timeout_stage(plan_, routes_, context);
        }
        return std::make_unique<IntervalStage>(plan_, schedule_, persistence_, context);
    }

private:
    Plan plan_;
    Schedule schedule_;
    Persistence persistence_{plan_, schedule_};
    Routes routes_;
};

}  // namespace
}  // namespace aggregate

std::unique_ptr<Step> make_aggregate(const Setting& setting, const ipfix::Registry& registry) {
    return make_aggregate_step(aggregate::Spec::parse(setting, registry));
}

std::unique_ptr<Step> make_aggregate_step(const aggregate::Spec& spec) {
    return std::make_unique<aggregate::AggregateStep>(spec);
}

bool follows_flows(const aggregate::Spec& spec, const ipfix::Layout& layout) {
    return aggregate::bind_gains(spec, layout).is_needed();
}

}  // namespace weir::process
