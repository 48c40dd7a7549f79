#include "export/template_reports.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"

namespace weir::exporting {
namespace {

/// The process id tells the next Weir that this rate overrules the exporter's. A fraction's nearest
/// whole rate is left to the statement for the domain.
void add_template_rate(record::RecordBuilder& report, record::Rate rate) {
    if (rate.size == 1) {
        record::add_rate(report, rate);
    } else {
        report.add_number(ie::samplingSize, 4, rate.size);
        report.add_number(ie::samplingPopulation, 4, rate.population);
    }
    report.add_number(ie::intermediateProcessId, 4, 0);
}

/// RFC 6235 section 6.1. The repeats of an element are all treated alike, and so need no index.
void add_anonymization(record::RecordBuilder& report, ipfix::ElementId element,
                       record::Anonymization done) {
    constexpr u16 stable = 3;
    constexpr u16 perimeter = 4;
    report.add_number(ie::informationElementId, 2, element.id);
    if (element.enterprise != 0) {
        report.add_number(ie::privateEnterpriseNumber, 4, element.enterprise);
    }
    report.end_scope();
    report.add_number(ie::anonymizationFlags, 2, done.perimeter ? stable | perimeter : stable);
    report.add_number(ie::anonymizationTechnique, 2, done.technique);
}

}  // namespace

void for_each_template_report(const ipfix::Layout& layout, u16 id, const TemplateMap::Notes& notes,
                              record::RecordBuilder& report, const std::function<void()>& send) {
    const auto begin = [&] {
        report.clear();
        report.add_number(ie::templateId, 2, id);
        report.end_scope();
    };
    if (notes.flow_keys != 0) {  // RFC 7011 section 4.4
        begin();
        report.add_number(ie::flowKeyIndicator, 8, notes.flow_keys);
        send();
    }
    if (notes.distribution != 0) {  // RFC 7015 section 7.4
        begin();
        report.add_number(ie::valueDistributionMethod, 1, notes.distribution);
        send();
    }
    if (notes.rate.size != 0) {
        begin();
        add_template_rate(report, notes.rate);
        send();
    }
    if (notes.anonymizer == nullptr) {
        return;
    }
    for (const ipfix::Field& field : layout.fields()) {
        const record::Anonymization done = notes.anonymizer->describe(layout, field);
        const bool is_first =
            &*std::ranges::find(layout.fields(), field.element, &ipfix::Field::element) == &field;
        if (is_first && (done.technique != record::Anonymization::none || done.perimeter)) {
            begin();
            add_anonymization(report, field.element, done);
            send();
        }
    }
}

}  // namespace weir::exporting
