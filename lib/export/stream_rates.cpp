// What a stream tells collectors of rates and routers, in the forms that they obey. They go by the
// latest statement and ignore its scope, so each of the exporter's own may call for another of
// Weir's.
#include <xxhash.h>

#include "export/stream.hpp"
#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"

namespace weir::exporting {
namespace {

bool sets_collectors_rate(const ipfix::Field& field) {
    constexpr std::array elements{ie::samplingInterval, ie::samplerRandomInterval,
                                  ie::samplingPacketInterval, ie::samplingPacketSpace,
                                  ie::samplerId};
    return std::ranges::count(elements, field.element) != 0;
}

/// The interval of a statement that every collector reads as meant for the whole domain.
const ipfix::Field* plain_interval(const ipfix::Layout& layout) {
    const ipfix::Field* const interval = layout.find(ie::samplingInterval);
    // nfacctd takes an octetDeltaCount for NetFlow's scope System, which has the same number.
    const auto distracts = [&](const ipfix::Field& field) {
        return &field != interval &&
               (record::SamplingFields::concerns(field.element) ||
                field.element == ie::templateId || field.element == ie::octetDeltaCount);
    };
    return interval != nullptr && interval->length == 4 && interval->hops == 0 &&
                   interval >= layout.fields().data() + layout.scope_count() &&
                   std::ranges::none_of(layout.fields(), distracts)
               ? interval
               : nullptr;
}

/// Whether each collector takes the record for a rate of 1, or passes it over. nfacctd takes a
/// sampler or a packet interval that stands alone for a rate of 0.
bool says_unsampled(const ipfix::Layout& layout, const u8* record) {
    const auto is = [&](ipfix::ElementId element, u64 value) {
        const ipfix::Field* const field = layout.find(element);
        return field != nullptr && field->length == 4 &&
               load32(layout.locate(record, *field)) == value;
    };
    const auto is_one_or_absent = [&](ipfix::ElementId element) {
        return layout.find(element) == nullptr || is(element, 1);
    };
    return std::ranges::all_of(std::array{ie::samplingInterval, ie::samplerRandomInterval,
                                          ie::samplingPacketInterval},
                               is_one_or_absent) &&
           (layout.find(ie::samplingPacketSpace) != nullptr
                ? is(ie::samplingPacketInterval, 1) && is(ie::samplingPacketSpace, 0)
                : is(ie::samplingInterval, 1) || is(ie::samplerRandomInterval, 1));
}

}  // namespace

void Stream::note_options(const ipfix::Layout& layout, const u8* record) {
    const bool is_unsampled = told_rate_ == record::Rate{} && says_unsampled(layout, record);
    if (std::ranges::any_of(layout.fields(), sets_collectors_rate)) {
        const ipfix::Field* const interval = plain_interval(layout);
        exporters_rates_ = std::max(exporters_rates_,
                                    interval != nullptr ? Statements::plain : Statements::special);
        if (!is_unsampled) {
            told_rate_ = interval != nullptr
                             ? record::Rate::of(load32(record + interval->offset), 1)
                             : std::nullopt;
        }
        told_samplers_.clear();
        unsettle();
    }
    const ipfix::Field* address = layout.find(ie::exporterIPv4Address);
    address = address != nullptr ? address : layout.find(ie::exporterIPv6Address);
    if (address != nullptr && origin_.exporter && output_.settings.origin == OriginMode::options &&
        !is_text(output_.settings.format) &&
        net::Address::load(layout.value(record, *address)) != origin_.exporter->address) {
        owes_address_ = true;
        unsettle();
    }
}

/// The statements have left the context, but a collector may remember them.
void Stream::forget_rates() {
    if (told_rate_ != record::Rate{} || !told_samplers_.empty() ||
        output_.settings.sampling != SamplingMode::as_sent) {
        told_rate_.reset();
    }
    if (exporters_rates_ == Statements::plain || output_.traits.reliable) {
        exporters_rates_ = Statements::none;
    }
    told_samplers_.clear();
    if (output_.traits.dialect.has_templates) {
        rate_.reset();
    }
    copied_ = {};
    unsettle();
}

/// The repeats of a template's old rate would be taken for the domain's.
void Stream::change_rate(record::Rate rate) {
    rate_ = rate;
    ++output_.rate_changes;
    unsettle();
    for (TemplateMap::Entry& entry : templates_.entries()) {
        if (entry.is_active && entry.notes.rate.size != 0 && entry.notes.rate != rate) {
            entry.is_active = false;
            edit().withdraw(entry.id);
        }
    }
}

void Stream::begin_statement() {
    ++output_.rate_changes;
    output_.report.clear();
    output_.report.add_number(ie::observationDomainId, 4, domain());
    output_.report.end_scope();
}

void Stream::end_rate_statement(record::Rate rate) {
    record::add_rate(output_.report, rate);
    if (output_.settings.format == Format::netflow9) {
        // nfcapd 1.7.5 ignores an interval without an algorithm, and 1.7.1 one with an algorithm,
        // unless the interval is there in this form too.
        constexpr u8 deterministic = 1;
        output_.report.add_number(ie::samplingAlgorithm, 1, deterministic);
        output_.report.add_number(ie::samplerRandomInterval, 4, rate.whole());
    }
    put_report(output_.report, nullptr, Author::weir_after_exporter);
    if (!output_.traits.reliable) {
        output_.stated_rates.set(key_at_collector(), !rate.is_one());
    }
}

/// It is stored, and so may never change.
u64 Stream::key_at_collector() const {
    std::array<u8, 20> name{};
    packer_.tally().sender.store_v6(name.data());
    store32(&name[16], domain());
    return XXH64(name.data(), name.size(), output_.settings.destination);
}

void Stream::tell_rate(record::Rate rate) {
    if (std::exchange(told_rate_, rate) == rate) {
        return;
    }
    settled_rate_.size = 0;
    if (output_.traits.dialect.has_templates) {
        begin_statement();
        end_rate_statement(rate);
    } else {
        flush();
        packer_.set_interval(static_cast<u16>(rate.whole()));
    }
}

/// nfcapd 1.7.5 keeps samplers apart only if they have an algorithm, of which 0 claims nothing.
void Stream::tell_sampler(const ipfix::Field& field, u64 id, record::Rate rate) {
    if (told_samplers_.size() >= record::SamplingTable::capacity) {
        told_samplers_.clear();
    }
    const auto [told, is_new] = told_samplers_.try_emplace(id, rate);
    if (is_new ? rate.is_one() && told_rate_ == rate : std::exchange(told->second, rate) == rate) {
        return;
    }
    begin_statement();
    output_.report.add_number(field.element, field.length, id);
    output_.report.add_number(ie::selectorAlgorithm, 2, 0);
    end_rate_statement(rate);
    if (told_rate_ != rate) {  // some take it for the domain's too
        told_rate_.reset();
        unsettle();
    }
}

void Stream::copy_options_of(Stream& main) {
    catch_up();
    const ContextPtr& context = main.context_.snapshot();
    copied_.announce(context, {}, RecordPeer{[&](const StandingRecord& record) {
                         if (context->reports.find(record.key) != &record) {
                             copy_options(record, main.domain());
                         }
                     }});
}

/// Without what it says of sampling. Records that name templates or other domains stay behind.
void Stream::copy_options(const StandingRecord& record, u32 main_domain) {
    const ipfix::Layout& layout = *record.layout;
    record::RecordBuilder& copy = output_.report;
    bool is_left_out = record.subject.has_value();
    u16 index = 0;
    copy.clear();
    ipfix::for_each_field(
        layout, record.octets.data(), [&](const ipfix::Field& field, Bytes value) {
            const bool is_scope = index++ < layout.scope_count();
            const bool is_about_rate = record::SamplingFields::concerns(field.element);
            is_left_out |= ipfix::is_list(field.type) || (is_scope && is_about_rate);
            if (is_scope && &field == layout.find(ie::observationDomainId)) {
                is_left_out |= load_uint(value) != main_domain;
                copy.add_number(field.element, field.length, domain());
            } else if (!is_about_rate) {
                copy.add_field(field, value);
            }
            if (index == layout.scope_count()) {
                copy.end_scope();
            }
        });
    if (is_left_out || copy.fields().size() == copy.scope_count() || copy.octets().empty()) {
        return;
    }
    const ipfix::LayoutPtr copied = output_.layouts.intern(copy.fields(), copy.scope_count());
    if (const u16 id = map({.incoming_id = 0, .layout = *copied, .notes = {}}); id != 0) {
        note_options(*copied, copy.octets().data());
        edit().put(id, copy.octets(), Author::exporter);
    }
}

}  // namespace weir::exporting
