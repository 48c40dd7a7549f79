#include "runtime/output/output_node.hpp"

#include <algorithm>
#include <utility>

#include "format/netflow/framing_sink.hpp"

namespace weir::runtime {

OutputNode::OutputNode(WorkerContext& place, Output& output, const CompiledConfig& compiled,
                       std::size_t index)
    : place_(place),
      sink_(format::netflow::frame_for(output.config.settings.format,
                                       output.channel->connect(place.index))),
      exporter_(compiled.config.outputs[index].settings, *sink_, output.exporting,
                {.now = place.now,
                 .layouts = place.layouts,
                 .flushes = place.flushes,
                 .domains = place.shared.collecting.domains,
                 .stated_rates = place.shared.stated_rates,
                 .anonymizers = place.anonymizers,
                 .anonymizer = compiled.output_anonymizers[index],
                 .is_standby = place.shared.is_standby},
                output.add_counters()),
      stages_(place, output.config.name, exporter_),
      feed_(compiled.fingerprints.feed_of(index)) {
    if (output.config.is_raw()) {
        raw_.emplace(output.config.settings, *sink_, output.config.endpoint.address,
                     place.shared.is_standby, output.add_counters());
    } else if (place.index == process::home_worker) {
        // Outputs are numbered from 1, as the configuration lists them.
        statistics_.emplace(exporter_, static_cast<u32>(index + 1), place.mediator);
    }
}

void OutputNode::follow(const CompiledConfig& compiled, std::size_t index) {
    const record::Anonymizer* const anonymizer = compiled.output_anonymizers[index];
    anonymizers_ = &compiled.anonymizers;
    if (std::exchange(feed_, compiled.fingerprints.feed_of(index)) != feed_ ||
        anonymizer != exporter_.state().anonymizer) {
        exporter_.change_feed(compiled.config.outputs[index].settings, anonymizer);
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
        stages_.push(batch);
    }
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
