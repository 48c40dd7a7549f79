#include "export/statistics.hpp"

#include <utility>

#include "ipfix/iana.hpp"

namespace weir::exporting {

void Statistics::report_if_due() {
    const OutputState& output = exporter_.state();
    if (output.now.steady >= due_) {
        // The first call only starts the period.
        if (std::exchange(due_, output.now.steady + output.settings.statistics.value_or(minute)) !=
            0) {
            report();
        }
    }
}

void Statistics::report() {
    OutputState& output = exporter_.state();
    if (!output.traits.dialect.has_templates) {
        return;
    }
    const LossLedger::Totals lost = output.losses.totals();
    u64 losses = lost.flows;
    for (const Process& process : processes_) {
        losses += process.ignored().records;
    }
    if (std::exchange(reported_losses_, losses) == losses && !output.settings.statistics) {
        return;
    }

    Stream& stream = exporter_.stream_for(mediator_);
    stream.catch_up();
    stream.flush();
    record::RecordBuilder& report = output.report;
    const auto send_with_times = [&](Millis first, Millis last) {
        report.add_number(ie::observationTimeMilliseconds, 8, output.shown(first));
        report.add_number(ie::observationTimeMilliseconds, 8, output.shown(last));
        stream.append_report();
        report.clear();
    };
    report.clear();
    report.add_number(ie::exportingProcessId, 4, id_);
    report.end_scope();
    report.add_number(ie::notSentFlowTotalCount, 8, lost.flows);
    report.add_number(ie::notSentPacketTotalCount, 8, lost.packets);
    report.add_number(ie::notSentOctetTotalCount, 8, lost.octets);
    send_with_times(lost.first, lost.last);
    for (const Process& process : processes_) {
        const record::Ignored ignored = process.ignored();
        report.add_number(ie::observationDomainId, 4, mediator_.outgoing_domain);
        report.add_number(ie::intermediateProcessId, 4, process.id);
        report.end_scope();
        report.add_number(ie::ignoredDataRecordTotalCount, 8, ignored.records);
        send_with_times(ignored.first, ignored.last);
    }
    stream.flush();
}

}  // namespace weir::exporting
