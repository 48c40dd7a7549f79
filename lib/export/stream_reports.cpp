// The options records that a stream makes: its reports, and copies of the exporter's.
#include "export/stream.hpp"
#include "export/template_reports.hpp"
#include "ipfix/iana.hpp"
#include "record/origin_report.hpp"

namespace weir::exporting {
namespace {

/// When nfacctd stores an exporterIPv6Address, it overwrites the key of the domain's state. It then
/// loses the rate, and the state stays in its table for good.
bool would_harm_nfacctd(const OutputState& output, const record::Origin& origin) {
    return !output.traits.reliable && origin.exporter && !origin.exporter->address.is_v4();
}

}  // namespace

std::pair<net::Address, u32> Stream::choose_address() {
    origin_version_ = source_.origin_version;
    if (has_claim_) {
        output_.shared.release_domain(packer_.tally().sender, domain());
    }
    origin_ =
        output_.anonymizer == nullptr ? source_.origin : output_.anonymizer->origin(source_.origin);
    const std::optional<net::Endpoint>& exporter = origin_.exporter;
    spoofs_ = output_.settings.origin == OriginMode::spoof && exporter &&
              exporter->address.is_v4() == output_.traits.is_v4;
    const net::Address sender = spoofs_ ? exporter->address : net::Address{};
    const u32 shown = output_.shown_domain(id_);
    const Dialect& dialect = output_.traits.dialect;
    has_claim_ = spoofs_ || dialect.has_few_domains();
    if (!has_claim_) {
        return {sender, shown};
    }
    // A spoofed address tells routers apart, so each can keep its own ids.
    const u32 wanted = spoofs_ && id_ == source_.outgoing_domain ? origin_.domain : shown;
    const auto [claimed, is_shared] =
        output_.shared.claim_domain(sender, wanted, shown, dialect.largest_domain);
    if (is_shared) {
        ++*output_.shared_domains;
    }
    return {sender, claimed};
}

void Stream::follow_origin() {
    flush();
    if (const auto [sender, shown] = choose_address();
        sender != packer_.tally().sender || shown != domain()) {
        leave();
        enter(sender, shown);
    }
    owes_reports_ = true;
}

void Stream::report_source() {
    const OriginMode mode = output_.settings.origin;
    const u32 domain = packer_.domain();
    // A report without an address takes back one that was told before it was hidden.
    const bool header_tells_all =
        origin_.domain == domain && (spoofs_ || !source_.origin.exporter) &&
        context_.current().reports.find(DomainContext::origin_key) == nullptr;
    if ((mode == OriginMode::options || mode == OriginMode::spoof) && !header_tells_all) {
        if (would_harm_nfacctd(output_, origin_)) {
            record::build_origin_report(output_.report, {.domain = origin_.domain}, domain);
            output_.report.add_v6(ie::originalExporterIPv6Address, origin_.exporter->address);
            output_.report.add_number(ie::exporterTransportPort, 2, origin_.exporter->port);
        } else {
            record::build_origin_report(output_.report, origin_, domain);
        }
        put_report(output_.report, output_.anonymizer);
    }
    if (output_.settings.tells_unprotected && !source_.is_protected) {  // RFC 6183 section 9.2
        output_.report.clear();
        output_.report.add_number(ie::observationDomainId, 4, domain);
        output_.report.end_scope();
        output_.report.add_number(ie::exportTransportProtocol, 1, source_.transport);
        output_.report.add_variable(ie::exporterCertificate, {});
        put_report(output_.report, nullptr);
    }
}

void Stream::tell_address() {
    if (std::exchange(owes_address_, false) && origin_.exporter &&
        !would_harm_nfacctd(output_, origin_)) {
        begin_statement();
        output_.report.add_address(ie::exporterIPv4Address, ie::exporterIPv6Address,
                                   origin_.exporter->address);
        put_report(output_.report, output_.anonymizer, Author::weir_after_exporter);
    }
}

void Stream::report_template(u16 id) {
    if (const TemplateMap::Entry* found = templates_.with_id(id);
        found != nullptr && output_.traits.dialect.has_template_reports) {
        const TemplateMap::Entry entry = *found;
        for_each_template_report(*entry.layout, id, entry.notes, output_.template_report,
                                 [this] { put_report(output_.template_report, nullptr); });
    }
}

void Stream::put_report(const record::RecordBuilder& report, const record::Anonymizer* anonymizer,
                        Author author) {
    if (!output_.traits.dialect.has_templates) {
        return;
    }
    const ipfix::Layout& layout = output_.report_layouts.layout_of(report);
    const u16 id = map({.incoming_id = 0, .layout = layout, .notes = {.anonymizer = anonymizer}});
    if (id != 0 && report.octets().size() <= output_.largest_record()) {
        edit().put(id, report.octets(), author);
    }
}

void Stream::append_report() {
    // Mapping may build other reports.
    const std::vector<u8> record(output_.report.octets().begin(), output_.report.octets().end());
    const ipfix::Layout& layout = output_.report_layouts.layout_of(output_.report);
    if (const u16 id = map({.incoming_id = 0, .layout = layout, .notes = {}}); id != 0) {
        append_own(id, layout, record);
    }
}

void Stream::append_own(u16 id, const ipfix::Layout& layout, Bytes record) {
    const u8* const at = record.data();
    const auto size = static_cast<u16>(record.size());
    append(id, {.layout = layout, .at = &at, .sizes = &size, .count = 1, .export_time = nullptr});
    ++output_.counters.options_records_made;
}

void Stream::extend_to_forms(u16 subject, u16 named, u16 id, const ipfix::Layout& layout,
                             Bytes record) {
    // Key indicators count fields, so the steps give each form its own.
    if (layout.find(ie::flowKeyIndicator) != nullptr) {
        return;
    }
    TemplateOptions& known = template_options_[subject];
    if (const u64 serial = defined_serial(subject); known.serial != serial) {
        known = {.serial = serial};
    }
    std::size_t octets = 0;
    std::erase_if(template_options_, [&](const auto& each) {
        const bool is_stale = each.second.serial != defined_serial(each.first);
        octets += is_stale ? 0 : each.second.records.octets();
        return is_stale;
    });
    if (octets > record::OptionsCache::max_octets) {
        known.records = {};
    }
    known.records.put(layout, id, record);
    const record::OptionsCache::Entry options{.layout = layout.shared_from_this(),
                                              .template_id = id,
                                              .record = {record.begin(), record.end()}};
    std::vector<u16> forms;  // gathered first, as a record may add to the map
    for (const TemplateMap::Entry& entry : templates_.entries()) {
        if (entry.incoming_id == subject && entry.id != named && entry.is_active &&
            entry.original_serial == known.serial) {
            forms.push_back(entry.id);
        }
    }
    std::ranges::for_each(forms, [&](u16 form) { apply_to_form(options, form); });
}

void Stream::apply_to_form(const record::OptionsCache::Entry& options, u16 form) {
    const ipfix::Layout& layout = *options.layout;
    const TemplateMap::Entry* own = templates_.with_id(options.template_id);
    const ipfix::Field& scope = *layout.find(ie::templateId);
    const TemplateMap::Entry* subject = templates_.with_id(form);
    const bool is_overruled = subject == nullptr || (subject->notes.rate.size != 0 &&
                                                     record::SamplingFields(layout).has_rate());
    if (own != nullptr && own->is_active && own->layout == options.layout &&
        form <= largest_uint(scope.length) && !is_overruled) {
        std::vector<u8> record = options.record;
        store_uint(&record[layout.locate(record.data(), scope) - record.data()], scope.length,
                   form);
        note_options(layout, record.data());
        record::role_of(layout) == record::OptionsRole::event
            ? append_own(options.template_id, layout, record)
            : void(edit().put(options.template_id, record, Author::exporter));
    }
}

}  // namespace weir::exporting
