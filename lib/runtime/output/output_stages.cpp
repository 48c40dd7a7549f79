#include "runtime/output/output_stages.hpp"

#include "format/netflow/converter.hpp"
#include "process/modify/scale_stage.hpp"
#include "process/restate/delta_stage.hpp"
#include "process/restate/family_stage.hpp"
#include "process/restate/rate_stage.hpp"
#include "process/restate/uniflow_stage.hpp"
#include "record/batch_writer.hpp"

namespace weir::runtime {
namespace {

/// Hands records that have been counted already to the exporter.
class PackStage final : public process::Stage {
public:
    explicit PackStage(exporting::Exporter& exporter) : exporter_(exporter) {}

    void push(const record::Batch& batch) override { exporter_.pack(batch); }

private:
    exporting::Exporter& exporter_;
};

class CountStage final : public process::Stage {
public:
    CountStage(u64& count, record::Consumer& next) : count_(count), next_(next) {}

    void push(const record::Batch& batch) override {
        count_ += batch.count;
        next_.push(batch);
    }

private:
    u64& count_;
    record::Consumer& next_;
};

/// Its batches are either all recalled or all new.
class NewOnlyStage final : public process::Stage {
public:
    explicit NewOnlyStage(record::Consumer& next) : next_(next) {}

    void push(const record::Batch& batch) override {
        if (!batch.runs.front().envelope.is_recalled) {
            next_.push(batch);
        }
    }

private:
    record::Consumer& next_;
};

}  // namespace

void OutputStages::make_stages() {
    using enum exporting::SamplingMode;
    counters_ = place_.shared.counters.lease();
    stages_.push_back(std::make_unique<PackStage>(exporter_));
    const process::StageContext last{.worker = place_.index,
                                     .now = place_.now,
                                     .layouts = place_.layouts,
                                     .mediator = place_.mediator,
                                     .counters = counters_->group({"outputs", output_}),
                                     .next = *stages_.back(),
                                     .name = output_,
                                     .followed_flows = place_.followed_flows.get(),
                                     .place = output_};
    const auto context = [&] { return last.leading_to(*stages_.back()); };
    const bool is_netflow = exporting::is_netflow(settings_.format);
    if (is_netflow) {  // these have counters of their own for what they add and leave out
        stages_.push_back(format::netflow::make_converter(context(), exporter_.state()));
        stages_.push_back(process::restate::make_uniflow_stage(context()));
    }
    stages_.push_back(std::make_unique<CountStage>(passed_, *stages_.back()));
    if (settings_.sampling == scaled) {
        stages_.push_back(process::modify::make_scale_stage(context()));
    } else if (!is_netflow) {
        stages_.push_back(
            process::restate::make_rate_stage(context(), settings_.sampling == domains));
    }
    const bool is_text = exporting::is_text(settings_.format);
    if (settings_.sends_deltas && !is_text) {
        stages_.push_back(process::restate::make_family_stage(context()));
    }
    if (makes_deltas_) {
        stages_.push_back(std::make_unique<NewOnlyStage>(*stages_.back()));
        stages_.push_back(process::restate::make_delta_stage(
            context(), {.are_for_all = settings_.sends_deltas || settings_.has_delta_columns,
                        .replace_counters = settings_.sends_deltas,
                        .have_outgoing_counters = settings_.format != exporting::Format::netflow5 &&
                                                  !settings_.has_delta_columns,
                        .are_for_nfacctd = settings_.is_for_nfacctd}));
    }
}

void OutputStages::push_with_recalled(const record::Batch& batch) {
    if (!part_) {
        part_ = std::make_unique<record::BatchBuffer>();
    }
    record::split_off_recalled(batch, *part_, [this](const record::Batch& part, bool is_recalled) {
        if (!is_recalled) {
            push_new(part);
            return;
        }
        exporter_.count(part);
        exporter_.state().counters.recalled_records += part.count;
        if (makes_deltas_ && needs_stages(part)) {
            first_stage().push(part);
        }
    });
}

process::Stage& OutputStages::first_stage() {
    if (stages_.empty()) {
        make_stages();
    }
    return *stages_.back();
}

/// What the stages leave out counts as the output's doing.
void OutputStages::pass_through_stages(const record::Batch& batch) {
    exporter_.count(batch);
    exporter_.prefetch_streams(batch);  // while the stages work
    passed_ = 0;
    first_stage().push(batch);
    const exporting::OutputCounters& counters = exporter_.state().counters;
    (batch.layout->is_options() ? counters.options_records_withheld : counters.oversize_records) +=
        batch.count - passed_;
}

}  // namespace weir::runtime
