#include "format/batch_reader.hpp"

#include <fmt/format.h>

#include "ipfix/message_parser.hpp"

namespace weir::format {

void BatchReader::open(const exporting::Message& message) {
    const u32 id = message.header().domain;
    message_ = &message;
    if (message.before->has_ended()) {
        domains_.erase(id);
        source_ = nullptr;
        return;
    }
    Domain& domain = domains_[id];
    domain.source.incoming_domain = id;
    if (domain.context != message.before) {
        follow(domain, message.before);
    }
    // In a spool, flows may follow their type records within one message.
    if (const auto& types = message.latest()->types; domain.types != types) {
        domain.types = types;
        domain.source.types = types ? *types : record::LearnedTypes();
    }
    source_ = &domain.source;
}

void BatchReader::follow(Domain& domain, const exporting::ContextPtr& context) {
    static const exporting::DomainContext nothing;
    const exporting::DomainContext& known = domain.context ? *domain.context : nothing;
    record::Source& source = domain.source;
    known.templates.for_each_not_in(
        context->templates, [&](const auto& gone) { ipfix::withdraw(source.templates, gone.key); });
    context->templates.for_each_not_in(known.templates, [&](const auto& fresh) {
        const ipfix::LayoutPtr layout =
            layouts_.intern(fresh.layout->specs(), fresh.layout->scope_count());
        source.templates.define({.id = fresh.key, .received = layout, .layout = layout});
    });
    source.origin = context->origin;
    source.boot_time = context->boot_time;
    domain.context = context;
}

void BatchReader::for_each_batch(const Visit& visit) {
    ipfix::for_each_set(message_->octets(),
                        [&](u16 id, Bytes records) { show(id, records, visit); });
}

void BatchReader::show(u16 id, Bytes records, const Visit& visit) const {
    const ipfix::Layout& layout = *source_->templates.layout_of(id);
    record::PerRecord<const u8*> starts;
    record::PerRecord<u16> sizes;
    record::Run run{.envelope = {.source = source_,
                                 .export_time = message_->header().export_time,
                                 .template_id = id}};
    while (!records.empty()) {
        for (run.end = 0; run.end < record::batch_capacity && !records.empty(); ++run.end) {
            starts[run.end] = records.data();
            sizes[run.end] = static_cast<u16>(layout.measure(records));
            records = records.subspan(sizes[run.end]);
        }
        visit({.layout = &layout,
               .runs = {&run, 1},
               .records = starts.data(),
               .sizes = layout.is_fixed() ? nullptr : sizes.data(),
               .count = run.end});
    }
}

std::string BatchReader::exporter_key() const {
    return source_->origin.exporter ? source_->origin.exporter->address.text()
                                    : fmt::to_string(source_->incoming_domain);
}

const u64* BatchReader::hash(std::span<const record::FieldName> by, const record::Batch& batch) {
    const record::KeyColumns& columns = keys_.get(batch.layout->handle(), [&] {
        return std::make_unique<record::KeyColumns>(by, *batch.layout);
    });
    hashes_.resize(batch.count);
    record::hash_for_routing(by, columns, batch, hashes_.data());
    return hashes_.data();
}

}  // namespace weir::format
