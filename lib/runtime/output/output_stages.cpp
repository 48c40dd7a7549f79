#include "runtime/output/output_stages.hpp"

#include "process/modify/scale_stage.hpp"
#include "process/restate/delta_stage.hpp"
#include "process/restate/rate_stage.hpp"

namespace weir::runtime {

void OutputStages::make_stages() {
    using enum exporting::SamplingMode;
    counters_ = place_.shared.counters.lease();
    const process::StageContext context{.worker = place_.index,
                                        .now = place_.now,
                                        .layouts = place_.layouts,
                                        .mediator = place_.mediator,
                                        .counters = counters_->group({"outputs", output_}),
                                        .next = exporter_};
    stages_.push_back(settings_.sampling == scaled ? process::modify::make_scale_stage(context)
                                                   : process::restate::make_rate_stage(
                                                         context, settings_.sampling == domains));
    if (settings_.sends_deltas || is_udp_) {
        stages_.push_back(process::restate::make_delta_stage(
            context.leading_to(*stages_.back()),
            {.are_for_all = settings_.sends_deltas, .are_for_nfacctd = settings_.is_for_nfacctd}));
    }
}

/// What the stages leave out counts as the output's doing.
void OutputStages::pass_through_stages(const record::Batch& batch) {
    if (stages_.empty()) {
        make_stages();
    }
    const exporting::OutputCounters& counters = exporter_.state().counters;
    const bool is_options = batch.layout->is_options();
    Counter& taken = is_options ? counters.options_records_in : counters.records_in;
    const u64 due = taken.value() + batch.count;
    stages_.back()->push(batch);
    const u64 left_out = due - taken.value();
    taken += left_out;
    (is_options ? counters.options_records_withheld : counters.oversize_records) += left_out;
}

}  // namespace weir::runtime
