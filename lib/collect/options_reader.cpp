#include "collect/options_reader.hpp"

#include "ipfix/iana.hpp"
#include "record/origin_report.hpp"

namespace weir::collect {
namespace {

constexpr std::size_t max_siblings = 256;

const ipfix::Field* find_scope(const ipfix::Layout& layout, ipfix::ElementId element) {
    const ipfix::Field* field = layout.find(element);
    return field != nullptr && field < layout.fields().data() + layout.scope_count() ? field
                                                                                     : nullptr;
}

}  // namespace

OptionsReader::Binding::Binding(const ipfix::Layout& layout)
    : sampling(layout),
      boot_time(layout.find(ie::systemInitTimeMilliseconds)),
      domain_scope(find_scope(layout, ie::observationDomainId)),
      template_scope(find_scope(layout, ie::templateId)),
      flow_keys(template_scope == nullptr ? nullptr : layout.find(ie::flowKeyIndicator)),
      is_type_record(record::is_type_record(layout)),
      is_origin_report(record::is_plain_origin_report(layout) &&
                       layout.find(ie::originalObservationDomainId) != nullptr),
      changes_meaning(
          sampling.has_rate() || sampling.id_field(record::SamplingFields::sequence) != nullptr ||
          boot_time != nullptr || domain_scope != nullptr || is_type_record ||
          flow_keys != nullptr || find_scope(layout, ie::commonPropertiesId) != nullptr) {}

void OptionsReader::read(Session& session, const ipfix::Layout& layout, u16 template_id,
                         Bytes record) {
    const Binding& binding = binding_of(layout);
    const bool is_news = template_id != 0 && session.options.put(layout, template_id, record);
    if (is_news) {
        sessions_.touch(session);
    }
    session.is_mediated |= binding.is_origin_report;
    if (!binding.changes_meaning) {
        return;
    }
    if (is_news || record::role_of(layout) == record::OptionsRole::event) {
        context_.before_change(session.source, record::Change::meaning);
    }
    Session* subject = &session;
    if (binding.domain_scope != nullptr) {
        subject = subject_of(
            session,
            static_cast<u32>(load_uint(layout.value(record.data(), *binding.domain_scope))));
    }
    if (subject == nullptr) {
        ++counters_.over_options_limit;
        return;
    }

    record::Source& source = subject->source;
    if (subject != &session) {
        if (session.restoring) {
            return;
        }
        sessions_.touch(*subject);
        // Even a repeat is news to a domain that has since been told otherwise, or has begun anew.
        context_.before_change(source, record::Change::meaning);
    }
    session.source.trusts_reports = session.policy->origin != OriginTrust::sender;
    if (session.source.trusts_reports) {
        if (auto origin =
                record::read_origin_report(layout, record.data(), source.incoming_domain)) {
            // Not the address of an earlier report, which the mediator may now be hiding.
            if (!origin->exporter && session.sender->is_limited) {
                origin->exporter = {.address = session.key.address, .port = session.key.port};
            }
            adopt(*subject, *origin);
        }
    }
    if (binding.boot_time != nullptr) {
        // Routers work it out anew for each record, so it wavers.
        const Millis booted = load_uint(layout.value(record.data(), *binding.boot_time));
        if (source.boot_time != 0 &&
            std::max(booted, source.boot_time) - std::min(booted, source.boot_time) > 10 * second) {
            context_.before_change(source, record::Change::identity);
        }
        source.boot_time = booted;
    }
    rates_.read_options(session, *subject, binding.sampling, record.data());
    if (binding.flow_keys != nullptr) {
        source.templates.set_flow_keys(
            static_cast<u16>(load_uint(layout.value(record.data(), *binding.template_scope))),
            load_uint(layout.value(record.data(), *binding.flow_keys)));
    }
    if (binding.is_type_record) {
        read_type(session, layout, record.data());
    }
}

/// The session of the domain that a scope names. One that has not been heard from is opened, as
/// the scope has to name its outgoing domain.
Session* OptionsReader::subject_of(Session& session, u32 domain) {
    if (domain == session.key.domain || domain == 0) {
        return &session;
    }
    std::map<u32, u32>& siblings = session.source.sibling_domains;
    if (siblings.size() >= max_siblings && !siblings.contains(domain)) {
        return nullptr;
    }
    Session* sibling = find_sibling_(session, domain);
    if (sibling != nullptr) {
        siblings[domain] = sibling->source.outgoing_domain;
        sibling->last_seen = context_.now.steady;
    } else {
        siblings.erase(domain);  // its outgoing domain may be another's by now
    }
    return sibling;
}

std::optional<record::Origin> OptionsReader::stated_origin(const Session& session,
                                                           const ipfix::Layout& layout,
                                                           const u8* record) {
    const record::Origin& origin = session.source.origin;
    const auto address =
        record::read_address(layout, record, ie::exporterIPv4Address, ie::exporterIPv6Address);
    if (!address || record::is_plain_origin_report(layout) ||
        (origin.exporter && origin.exporter->address == *address)) {
        return std::nullopt;
    }
    return record::Origin{.exporter = net::Endpoint{.address = *address}, .domain = origin.domain};
}

void OptionsReader::adopt(Session& session, const record::Origin& origin) {
    if (origin != session.source.origin) {
        context_.before_change(session.source, record::Change::identity);
        session.source.origin = origin;
        ++session.source.origin_version;
        sessions_.join_router(session);
        sessions_.touch(session);
    }
}

void OptionsReader::read_type(Session& session, const ipfix::Layout& layout, const u8* record) {
    const record::TypeVerdict verdict =
        record::learn_type(session.source.types, layout, record, context_.layouts.registry());
    counters_.type_records_ignored += verdict.is_ignored ? 1 : 0;
    session.source.has_list_types |= verdict.is_list;
    if (verdict.refused_name) {
        session.refused_names.emplace(verdict.id, *verdict.refused_name);
    }
}

}  // namespace weir::collect
