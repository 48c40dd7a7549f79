#include "runtime/output/output_node.hpp"

#include <algorithm>
#include <utility>

namespace weir::runtime {

OutputNode::OutputNode(WorkerContext& place, Output& output, const CompiledConfig& compiled,
                       std::size_t index)
    : place_(place),
      sink_(output.channel->connect(place.index)),
      exporter_(compiled.config.outputs[index].settings, *sink_, output.exporting,
                {.now = place.now,
                 .layouts = place.layouts,
                 .flushes = place.flushes,
                 .anonymizers = place.anonymizers,
                 .anonymizer = compiled.output_anonymizers[index]},
                output.add_counters()),
      feed_(compiled.fingerprints.feed_of(index)) {
    if (place.index == process::home_worker) {
        // Outputs are numbered from 1, as the configuration lists them.
        statistics_.emplace(exporter_, static_cast<u32>(index + 1), place.mediator);
    }
}

void OutputNode::follow(const CompiledConfig& compiled, std::size_t index) {
    const record::Anonymizer* const anonymizer = compiled.output_anonymizers[index];
    anonymizers_ = &compiled.anonymizers;
    if (std::exchange(feed_, compiled.fingerprints.feed_of(index)) != feed_ ||
        anonymizer != exporter_.state().anonymizer) {
        const config::Output& output = compiled.config.outputs[index];
        exporter_.change_feed(output.settings, anonymizer);
        if (output.traits().reliable && output.settings.format == exporting::Format::ipfix) {
            restates_before_ = steady_nanoseconds();
        }
    }
    if (statistics_) {
        statistics_->set_processes(compiled.output_processes[index]);
    }
}

/// Standing options records are repeated for as long as their session lasts, so none may come that
/// is not hidden as it now has to be. The new way has brought them anyway.
void OutputNode::take_leftovers(const record::Batch& batch) {
    exporting::OutputState& channel = exporter_.state();
    const auto is_hidden_otherwise = [&](const record::Run& run) {
        const record::Anonymizer* const anonymizer = run.envelope.anonymizer;
        return run.envelope.template_id != 0 &&
               (anonymizer == nullptr || !anonymizers_->contains(anonymizer));
    };
    if (channel.anonymizer != nullptr && batch.layout->is_options() &&
        record::role_of(*batch.layout) != record::OptionsRole::event &&
        std::ranges::any_of(batch.runs, is_hidden_otherwise)) {
        channel.counters.options_records_in += batch.count;
        channel.counters.options_records_withheld += batch.count;
    } else {
        pass_on(batch);
    }
}

/// A new connection, file or Kafka message must tell its flows' rates, but the options records of
/// the old feed are gone, and the new one need not bring those of flows that were waiting in a
/// step.
void OutputNode::restate_rates(const record::Batch& batch) {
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

void OutputNode::keep_house() {
    exporter_.refresh();
    if (statistics_) {
        statistics_->report_if_due();
    }
}

void OutputNode::report() {
    if (statistics_) {
        statistics_->report();
    }
}

}  // namespace weir::runtime
