// The options records of a stream: Weir's own, and the exporter's that it repeats.
#include "export/stream.hpp"
#include "export/template_reports.hpp"
#include "ipfix/iana.hpp"
#include "record/origin_report.hpp"

namespace weir::exporting {

void Stream::follow_origin() {
    flush();
    origin_version_ = source_.origin_version;
    reports_due_ = 0;
    origin_ =
        output_.anonymizer == nullptr ? source_.origin : output_.anonymizer->origin(source_.origin);
    const std::optional<net::Endpoint>& exporter = origin_.exporter;
    spoofs_ = output_.settings.origin == OriginMode::spoof && exporter &&
              exporter->address.is_v4() == output_.traits.is_v4;
    packer_.send_as(spoofs_ ? exporter->address : net::Address{});
}

void Stream::report_own() {
    const OriginMode mode = output_.settings.origin;
    const u32 domain = output_.shown_domain(source_.outgoing_domain);
    // A report without an address takes back one that was told before it was hidden.
    const bool header_tells_all = origin_.domain == domain && (spoofs_ || !source_.origin.exporter);
    if ((mode == OriginMode::options || mode == OriginMode::spoof) && !header_tells_all) {
        record::build_origin_report(output_.report, origin_, domain);
        send_report(output_.report, output_.anonymizer);
    }
    if (output_.settings.tells_unprotected && !source_.is_protected) {  // RFC 6183 section 9.2
        output_.report.clear();
        output_.report.add_number(ie::observationDomainId, 4, domain);
        output_.report.end_scope();
        output_.report.add_number(ie::exportTransportProtocol, 1, source_.transport);
        output_.report.add_variable(ie::exporterCertificate, {});
        send_report();
    }
    // Gathered first, as a report may add to the map.
    std::vector<u16> noted;
    for (const TemplateMap::Entry& entry : templates_.entries()) {
        if (entry.announced && entry.notes != TemplateMap::Notes{} && is_current(entry)) {
            noted.push_back(entry.id);
        }
    }
    std::ranges::for_each(noted, [this](u16 id) { report_template(id); });
    reports_due_ =
        output_.traits.reliable ? never : output_.now.steady + output_.settings.options_refresh;
}

void Stream::report_template(u16 id) {
    if (const TemplateMap::Entry* found = templates_.with_id(id)) {
        const TemplateMap::Entry entry = *found;
        for_each_template_report(*entry.layout, id, entry.notes, output_.template_report,
                                 [this] { send_report(output_.template_report, nullptr); });
    }
}

void Stream::send_report() {
    send_report(output_.report, nullptr);
}

void Stream::send_report(const record::RecordBuilder& report,
                         const record::Anonymizer* anonymizer) {
    const ipfix::Layout& layout = output_.report_layouts.layout_of(report);
    if (const u16 id =
            map({.incoming_id = 0, .layout = layout, .notes = {.anonymizer = anonymizer}});
        id != 0) {
        write_options(id, report.octets());
    }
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
    for (const TemplateMap::Entry& entry : templates_.entries()) {
        if (entry.incoming_id == subject && entry.id != named && entry.announced &&
            entry.original_serial == known.serial) {
            apply_to_form(options, entry.id);
        }
    }
}

void Stream::apply_to_form(const record::OptionsCache::Entry& options, u16 form) {
    const ipfix::Layout& layout = *options.layout;
    const TemplateMap::Entry* own = templates_.with_id(options.template_id);
    const ipfix::Field& scope = *layout.find(ie::templateId);
    const bool is_overruled =
        templates_.with_id(form)->notes.rate.size != 0 && record::SamplingFields(layout).has_rate();
    if (own != nullptr && own->announced && own->layout == options.layout &&
        form <= largest_uint(scope.length) && !is_overruled) {
        std::vector<u8> record = options.record;
        store_uint(&record[layout.locate(record.data(), scope) - record.data()], scope.length,
                   form);
        write_options(options.template_id, record);
        remember_options(options.template_id, layout, record);
    }
}

void Stream::remember_options(u16 id, const ipfix::Layout& layout, Bytes record) {
    if (!output_.traits.reliable) {
        options_.put(layout, id, record);
    }
}

/// What belongs to a template that is no longer announced is forgotten with it.
void Stream::repeat_options() {
    options_.erase_if([&](const record::OptionsCache::Entry& options) {
        const TemplateMap::Entry* entry = templates_.with_id(options.template_id);
        return entry == nullptr || !entry->announced || entry->layout != options.layout;
    });
    for (const record::OptionsCache::Entry& options : options_.entries()) {
        write_options(options.template_id, options.record);
    }
}

void Stream::write_options(u16 id, Bytes record) {
    if (record.size() <= output_.largest_record()) {
        std::ranges::copy(record, extend_announcement(id, static_cast<u32>(record.size())));
        packer_.count(1, true);
        ++output_.counters.options_records_made;
    }
}

}  // namespace weir::exporting
