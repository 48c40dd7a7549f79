#include "export/exporter.hpp"

namespace weir::exporting {

Exporter::Exporter(const Settings& settings, Sink& sink, SharedOutput& shared,
                   const Environment& environment, CounterGroup& counters)
    : output_{.settings = settings,
              .sink = sink,
              .traits = sink.traits(),
              .now = environment.now,
              .layouts = environment.layouts,
              .anonymizers = environment.anonymizers,
              .anonymizer = environment.anonymizer,
              .is_standby = environment.is_standby,
              .shared = shared,
              .domains = environment.domains,
              .stated_rates = environment.stated_rates,
              .counters = {counters}},
      flushes_(environment.flushes) {}

void Exporter::schedule_flush(Stream& stream) {
    if (!stream.awaits_flush && stream.has_unsent()) {
        stream.awaits_flush = true;
        flushes_.add(output_.now.steady + output_.settings.flush, *this, stream.source().handle);
    }
}

/// The short way, for flows that are only copied. False if `append_any` has to take them.
bool Exporter::append_flows(RateDomains& domains, const record::Envelope& envelope,
                            const ipfix::Layout& layout, const u8* const* at, u32 count) {
    if (envelope.source->has_list_types || !domains.takes_as_before(envelope)) [[unlikely]] {
        return false;
    }
    Stream& stream = domains.main;
    const u16 id = stream.map({.incoming_id = envelope.template_id,
                               .layout = layout,
                               .notes = TemplateMap::Notes::of(envelope)});
    if (id == 0 || !stream.append_flows(id, at, count, layout.min_size())) {
        return false;
    }
    schedule_flush(stream);
    return true;
}

[[gnu::flatten, gnu::hot]] void Exporter::pack(const record::Batch& batch) {
    const ipfix::Layout& layout = *batch.layout;
    Treatment& treatment = output_.treatment(layout);
    // NetFlow's uptimes hold only under the Export Time that they were worked out for.
    const bool keep_export_time = output_.settings.keep_export_time ||
                                  (is_netflow(output_.settings.format) && !layout.is_options());

    constexpr std::size_t many = 512;
    if ((flushes_.is_crowded() || streams_.slot_count() >= many) && batch.runs.size() > 1)
        [[unlikely]] {
        prefetch_streams(batch);
    }
    const bool are_plain_flows = treatment.is_plain && treatment.sampling.says_nothing() &&
                                 layout.is_fixed() && !layout.is_options() && !keep_export_time;
    u32 begin = 0;
    for (const auto& [envelope, end] : batch.runs) {
        RateDomains& domains = domains_of(*envelope.source);
        if (!are_plain_flows ||
            !append_flows(domains, envelope, layout, batch.records + begin, end - begin)) {
            append_any(domains, treatment, envelope,
                       {.layout = layout,
                        .at = batch.records + begin,
                        .sizes = batch.sizes == nullptr ? nullptr : batch.sizes + begin,
                        .count = end - begin,
                        .export_time = keep_export_time ? &envelope.export_time : nullptr});
        }
        begin = end;
    }
}

[[gnu::noinline]] void Exporter::append_any(RateDomains& domains, Treatment& treatment,
                                            const record::Envelope& envelope,
                                            const Stream::Records& records) {
    if (records.layout.is_options()) [[unlikely]] {
        domains.recent.clear();
        append(domains.main, treatment, envelope, records);
    } else if (treatment.sampling.says_nothing() && domains.takes_as_before(envelope)) [[likely]] {
        append(domains.main, treatment, envelope, records);
    } else {
        append_by_rate(domains, treatment, envelope, records);
    }
}

[[gnu::noinline]] void Exporter::prefetch_streams(const record::Batch& batch) {
    for (const auto stage : {&Stream::prefetch, &Stream::prefetch_templates}) {
        for (const record::Run& run : batch.runs) {
            if (const RateDomains* domains = streams_.find(run.envelope.source->handle)) {
                (domains->main.*stage)();
            }
        }
    }
}

RateDomains& Exporter::domains_of(const record::Source& source) {
    return streams_.get(source.handle,
                        [&] { return std::make_unique<RateDomains>(output_, source); });
}

void Exporter::append(Stream& stream, Treatment& treatment, const record::Envelope& envelope,
                      const Stream::Records& records) {
    if (treatment.is_plain && !envelope.source->has_list_types) [[likely]] {
        copy(stream, envelope, records);
    } else {
        rewriter_.append(stream, treatment, envelope, records);
    }
    schedule_flush(stream);
}

void Exporter::copy(Stream& stream, const record::Envelope& envelope,
                    const Stream::Records& records) {
    if (const u16 id = stream.map({.incoming_id = envelope.template_id,
                                   .layout = records.layout,
                                   .notes = TemplateMap::Notes::of(envelope)});
        id != 0) [[likely]] {
        stream.append(id, records);
        return;
    }
    for (const u8* record : std::span(records.at, records.count)) {
        output_.drop_oversize(records.layout, record);
    }
}

void Exporter::flush(Handle source) {
    if (RateDomains* domains = streams_.find(source)) {
        domains->for_each([](Stream& stream) {
            stream.awaits_flush = false;
            stream.send_all();
        });
    }
}

void Exporter::refresh() {
    constexpr std::size_t slice = 32;
    for (std::size_t left = std::min(slice, streams_.slot_count()); left > 0; --left) {
        sweep_ = sweep_ + 1 < streams_.slot_count() ? sweep_ + 1 : 0;
        if (RateDomains* const domains = streams_.in_slot(sweep_)) {
            domains->for_each([](Stream& stream) {
                stream.withdraw_unused();
                // A stream with an open message is sending, and so refreshes itself.
                if (!stream.has_open_message()) {
                    stream.catch_up();
                    stream.send_all();
                }
            });
        }
    }
}

void Exporter::change_feed(const Settings& settings, const record::Anonymizer* anonymizer) {
    output_.settings = settings;
    output_.anonymizer = anonymizer;
    ++output_.feed_version;
}

void Exporter::park_sequences() {
    for (std::size_t slot = 0; slot < streams_.slot_count(); ++slot) {
        if (RateDomains* const domains = streams_.in_slot(slot)) {
            domains->for_each([](Stream& stream) { stream.park_sequence(); });
        }
    }
}

void Exporter::retire(const record::Source& source) {
    if (RateDomains* domains = streams_.find(source.handle)) {
        domains->for_each([](Stream& stream) { stream.close(); });
        streams_.erase(source.handle);
    }
}

}  // namespace weir::exporting
