#include "export/record_rewriter.hpp"

#include "export/id_rewriter.hpp"
#include "ipfix/iana.hpp"
#include "record/origin_report.hpp"

namespace weir::exporting {
namespace {

/// An earlier mediator's origin report gives way to this output's own way of telling the origin.
bool is_replaced(const Stream& stream, const ipfix::Layout& layout, const u8* record) {
    // A scope of 0 leaves as the outgoing domain too.
    return record::is_plain_origin_report(layout) &&
           (record::read_origin_report(layout, record, stream.source().incoming_domain) ||
            record::read_origin_report(layout, record, 0));
}

}  // namespace

void RecordRewriter::append(Stream& stream, Treatment& treatment, const record::Envelope& envelope,
                            const Stream::Records& records) {
    const record::Source& source = *envelope.source;
    const ipfix::Layout& own = records.layout;
    static const Shape unchanged;

    // A template that a scope or a list names has an identity of its own, and is not merged.
    const Shape& separate =
        source.outgoing_domain == 0 ? unchanged : treatment.shape(stream.origin(), false);
    const bool merged = treatment.may_merge && envelope.template_id != 0 &&
                        envelope.flow_keys == 0 &&
                        !stream.has_mapped({.incoming_id = envelope.template_id,
                                            .layout = separate.layout_or(own)});
    const Shape& shape = merged ? treatment.shape(stream.origin(), true) : separate;
    const ipfix::Layout& layout = shape.layout_or(own);
    const TemplateMap::Identity identity{.incoming_id = merged ? u16{0} : envelope.template_id,
                                         .layout = layout,
                                         .notes = TemplateMap::Notes::of(envelope)};

    for (u32 i = 0; i < records.count; ++i) {
        if (treatment.withholds(envelope.template_id) || is_replaced(stream, own, records.at[i])) {
            ++output_.counters.options_records_withheld;
            continue;
        }
        copy_.clear();
        shape.append(copy_, own, {records.at[i], records.size(i)}, stream.origin());
        IdRewriter ids(stream, output_, copy_, envelope);
        if (treatment.has_ids || source.has_list_types) {
            ids.rewrite(layout);
        }
        if (layout.is_options()) {
            correct_origin(stream, layout);
        }
        const bool keeps_time = records.export_time != nullptr || ids.has_nested_deltas();
        const u32 stamp = treatment.has_deltas && !keeps_time
                              ? restamp(layout, envelope.export_time)
                              : envelope.export_time;
        const u32* const export_time = keeps_time || treatment.has_deltas ? &stamp : nullptr;
        const u16 id = stream.map(identity);
        if (id == 0 || copy_.size() > output_.largest_record()) {
            output_.drop_oversize(own, records.at[i]);
            continue;
        }
        const u8* const at = copy_.data();
        const auto size = static_cast<u16>(copy_.size());
        stream.append(
            id,
            {.layout = layout, .at = &at, .sizes = &size, .count = 1, .export_time = export_time});
        if (const auto& subject = ids.subject();
            subject && layout.find(ie::templateId) != nullptr) {
            stream.extend_to_forms(subject->incoming_id, subject->id, id, layout, copy_);
        }
    }
}

/// An options record that has more to say than the origin is passed on. But the next mediator must
/// not take from it an origin that this one has refused to believe.
void RecordRewriter::correct_origin(Stream& stream, const ipfix::Layout& layout) {
    const record::Source& source = stream.source();
    const std::optional<record::Origin> claimed =
        record::read_origin_report(layout, copy_.data(), stream.domain());
    if (claimed && !source.trusts_reports) {
        const OriginMode mode = output_.settings.origin;
        record::overwrite_origin(
            layout, copy_.data(),
            mode == OriginMode::none ? record::Origin{.domain = claimed->domain} : stream.origin());
    }
}

/// Moves the copy's delta times to the present Export Time, and returns that. If one of them
/// cannot reach so far, none is moved, and the record needs the Export Time that it came with.
u32 RecordRewriter::restamp(const ipfix::Layout& layout, u32 export_time) {
    const u32 now = output_.export_time();
    const u64 shift = (u64{now} - export_time) * 1'000'000;
    const auto shifted = [&](const ipfix::Field& field) {
        return load_uint(layout.value(copy_.data(), field)) + shift;
    };
    for (const ipfix::Field& field : layout.fields()) {
        if (is_delta_time(field) && shifted(field) > largest_uint(std::min<u16>(field.length, 4))) {
            return export_time;
        }
    }
    for (const ipfix::Field& field : layout.fields()) {
        if (is_delta_time(field)) {
            store_uint(copy_.data() + (layout.locate(copy_.data(), field) - copy_.data()),
                       field.length, shifted(field));
        }
    }
    return now;
}

}  // namespace weir::exporting
