#include "runtime/output/output_node.hpp"

#include <algorithm>
#include <utility>

namespace weir::runtime {

OutputEnd::OutputEnd(Workplace& place, Output& output, const Blueprint& blueprint,
                     std::size_t index)
    : place_(place),
      sink_(output.outlet->connect(place.index)),
      paced_(place.pacer.pace(output, *sink_)),
      exporter_(blueprint.config.outputs[index].settings, paced_ ? *paced_ : *sink_,
                output.exporting,
                {.now = place.now,
                 .layouts = place.layouts,
                 .flushes = place.flushes,
                 .disguises = place.disguises,
                 .disguise = blueprint.output_disguises[index]},
                output.add_counters()),
      feed_(blueprint.lineage.feed_of(index)) {
    if (place.index == process::home_worker) {
        // Outputs are numbered from 1, as the configuration lists them.
        statistics_.emplace(exporter_, static_cast<u32>(index + 1), place.mediator);
    }
}

void OutputEnd::follow(const Blueprint& blueprint, std::size_t index) {
    const record::Disguise* const disguise = blueprint.output_disguises[index];
    disguises_ = &blueprint.disguises;
    if (std::exchange(feed_, blueprint.lineage.feed_of(index)) != feed_ ||
        disguise != exporter_.outlet().disguise) {
        const config::Output& output = blueprint.config.outputs[index];
        exporter_.change_feed(output.settings, disguise);
        if (output.scheme == config::Scheme::kafka && !output.is_json) {
            restates_before_ = steady_nanoseconds();
        }
    }
    if (statistics_) {
        statistics_->set_processes(blueprint.output_processes[index]);
    }
}

/// Standing options records are repeated for as long as their session lasts, so none may come that
/// is not hidden as it now has to be. The new way has brought them anyway.
void OutputEnd::take_leftovers(const record::Batch& batch) {
    exporting::Outlet& outlet = exporter_.outlet();
    const auto is_hidden_otherwise = [&](const record::Run& run) {
        const record::Disguise* const disguise = run.envelope.disguise;
        return run.envelope.template_id != 0 &&
               (disguise == nullptr || !disguises_->contains(disguise));
    };
    if (outlet.disguise != nullptr && batch.layout->is_options() &&
        record::OptionsCache::keeps(*batch.layout) &&
        std::ranges::any_of(batch.runs, is_hidden_otherwise)) {
        outlet.counters.options_records_in += batch.count;
        outlet.counters.options_records_withheld += batch.count;
    } else {
        pass_on(batch);
    }
}

/// A Kafka message must tell its flows' rates, but the options records of the old feed are gone,
/// and the new one need not bring those of flows that were waiting in a step.
void OutputEnd::restate_rates(const record::Batch& batch) {
    const auto is_old = [&](const record::Envelope& envelope) {
        return envelope.arrival < restates_before_;
    };
    if (batch.layout->is_options() ||
        std::ranges::none_of(batch.runs, is_old, &record::Run::envelope)) {
        exporter_.push(batch);
        return;
    }
    const record::RateReader& rates = rate_readers_.get(batch.layout->handle(), [&] {
        return std::make_unique<record::RateReader>(*batch.layout);
    });
    rates.for_each_stretch(
        batch, batch.all(),
        [&](const record::Envelope& envelope, record::Rate rate, std::size_t at, std::size_t end) {
            record::Run run{.envelope = envelope, .end = static_cast<u16>(end - at)};
            run.envelope.rate = is_old(envelope) && !rate.is_one() ? rate : envelope.rate;
            exporter_.push({.layout = batch.layout,
                            .runs = {&run, 1},
                            .records = batch.records + at,
                            .sizes = batch.sizes == nullptr ? nullptr : batch.sizes + at,
                            .count = run.end});
        });
}

void OutputEnd::keep_house() {
    exporter_.refresh();
    if (statistics_) {
        statistics_->report_if_due();
    }
}

void OutputEnd::report() {
    if (statistics_) {
        statistics_->report();
    }
}

}  // namespace weir::runtime
