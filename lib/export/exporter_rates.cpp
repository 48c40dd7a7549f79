// How an exporter finds the stream for flows whose rate is not simply their source's.
#include "export/exporter.hpp"

namespace weir::exporting {
namespace {

/// Where the records end that have the same value in `decider`, or another that leads to the same
/// stream.
template <class LeadsThere>
u32 end_of_stretch(const record::SamplingFields& fields, const ipfix::Field& decider,
                   const Stream::Records& records, const LeadsThere& leads_there) {
    const u64 first = fields.number(decider, records.at[0]);
    u32 end = 1;
    if (decider.hops == 0 && decider.length == 4) [[likely]] {
        for (const std::size_t offset = decider.offset;
             end < records.count && load32(records.at[end] + offset) == first;) {
            ++end;
        }
    }
    for (; end < records.count; ++end) {
        if (const u64 value = fields.number(decider, records.at[end]);
            value != first && !leads_there(value)) {
            break;
        }
    }
    return end;
}

}  // namespace

void Exporter::append_by_rate(RateDomains& domains, Treatment& treatment,
                              const record::Envelope& envelope, const Stream::Records& records) {
    domains.main.catch_up();
    domains.recent.expire(*envelope.source, output_);
    for (u32 at = 0; at < records.count;) {
        const auto [stream, count] =
            choose(domains, treatment.sampling, envelope, records.part(at, records.count));
        const Stream::Records alike = records.part(at, at + count);
        at += count;
        if (&stream != &domains.main) {
            record::Envelope with_keys =
                envelope;  // as the exporter's Flow Keys record stays behind
            with_keys.flow_keys = envelope.flow_keys_of(records.layout);
            append(stream, treatment, with_keys, alike);
            continue;
        }
        append(stream, treatment, envelope, alike);
        if (!treatment.sampling.says_nothing()) {
            continue;
        }
        if (!envelope.has_rate() && envelope.source->sampling.is_uniform()) {
            stream.settle();
        } else if (stream.rate() == envelope.rate && !stream.has_exporters_rates()) {
            stream.settle_at(envelope.rate);
        }
    }
}

Exporter::Stretch Exporter::choose(RateDomains& domains, const record::SamplingFields& fields,
                                   const record::Envelope& envelope,
                                   const Stream::Records& records) {
    const record::SamplingTable& table = envelope.source->sampling;
    const bool each_alone = !envelope.has_rate() && !table.forced && table.depends_on_place();
    const ipfix::Field* const decider = each_alone ? nullptr : fields.sole_decider();
    const RecentChoices::Circumstances circumstances{.layout = records.layout.handle().serial,
                                                     .rate = envelope.rate,
                                                     .template_id = envelope.template_id};
    const u64 value = decider == nullptr ? 0 : fields.number(*decider, records.at[0]);
    if (Stream* const known =
            decider == nullptr ? nullptr : domains.recent.find(circumstances, value)) [[likely]] {
        return {.stream = *known,
                .count = end_of_stretch(fields, *decider, records, [&](u64 other) {
                    return domains.recent.find(circumstances, other) == known;
                })};
    }

    u32 count = fields.says_nothing() && !each_alone ? records.count : 1;
    while (count < records.count && !each_alone && fields.agree(records.at[0], records.at[count])) {
        ++count;
    }
    const u64 changes = output_.rate_changes;
    const u64 unknown = output_.counters.unknown_sampler.value();
    Stream& stream = prepare(domains, fields, envelope, records.part(0, count));
    stream.tell_address();
    if (output_.rate_changes != changes) {
        domains.recent.clear();
    } else if (decider != nullptr && output_.counters.unknown_sampler.value() == unknown) {
        domains.recent.add(circumstances, value, stream);
    }
    return {.stream = stream, .count = count};
}

/// Returns the stream for records of one rate and sampler, whose collector will then know the rate.
Stream& Exporter::prepare(RateDomains& domains, const record::SamplingFields& fields,
                          const record::Envelope& envelope, const Stream::Records& alike) {
    const record::SamplingTable& table = envelope.source->sampling;
    const std::optional<record::Rate> found =
        envelope.has_rate() ? envelope.rate : table.find(fields, alike.at[0], envelope.template_id);
    if (!found && !table.by_default) {
        // An options template alone is too little evidence that the flows are sampled.
        output_.counters.unknown_sampler += fields.names_sampler() ? alike.count : 0;
        return domains.main;
    }
    const record::Rate rate = found.value_or(table.fallback());
    if (!output_.settings.serves_collector()) {
        if (!envelope.has_rate() && (table.forced || rate == table.by_default)) {
            domains.main.tell_rate(rate);
        }
        return domains.main;
    }
    // Collectors can tell the exporter's own samplers apart within a domain.
    const ipfix::Field* const sampler = fields.sampler_field();
    Stream& stream = sampler != nullptr && !envelope.has_rate() && !fields.has_rate()
                         ? domains.main
                         : domains.place(rate, envelope.has_rate());
    const u64 id = sampler == nullptr ? 0 : fields.number(*sampler, alike.at[0]);
    id == 0 ? stream.tell_rate(rate) : stream.tell_sampler(*sampler, id, rate);
    return stream;
}

}  // namespace weir::exporting
