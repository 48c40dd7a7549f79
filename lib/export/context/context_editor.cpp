#include "export/context/context_editor.hpp"

#include <algorithm>
#include <utility>

#include "ipfix/iana.hpp"
#include "record/origin_report.hpp"

namespace weir::exporting {
namespace {

/// As `OptionsCache` reckons, so that what a session keeps fits.
std::size_t size_of(const StandingRecord& record) {
    constexpr std::size_t overhead = 32;
    return record.octets.size() + (record.identity.size() / 2) + overhead;
}

}  // namespace

ContextEditor::ContextEditor(u32 domain, const ipfix::Registry& registry)
    : domain_(domain), registry_(&registry) {
    auto first = std::make_shared<DomainContext>();
    first->origin.domain = domain;
    draft_ = first.get();
    current_ = std::move(first);
}

DomainContext& ContextEditor::draft() {
    if (draft_ == nullptr) {
        auto next = std::make_shared<DomainContext>(*current_);
        superseded_octets_ += sizeof(DomainContext) + next->templates.own_octets() +
                              next->reports.own_octets() + next->essentials.own_octets() +
                              next->details.own_octets();
        draft_ = next.get();
        own_types_ = nullptr;
        current_ = std::move(next);
    }
    return *draft_;
}

void ContextEditor::define(u16 id, const ipfix::Layout& layout) {
    if (const ipfix::Layout* known = current_->layout_of(id)) {
        if (known->is_options() == layout.is_options() &&
            std::ranges::equal(known->definition(), layout.definition())) {
            return;
        }
        withdraw(id);
    }
    draft().templates.insert(std::make_shared<TemplateDefinition>(TemplateDefinition{
        .key = id,
        .layout = layout.portable(),
        .role = layout.is_options() ? record::role_of(layout) : record::OptionsRole::event}));
}

void ContextEditor::withdraw(u16 id) {
    if (const ipfix::Layout* known = current_->layout_of(id)) {
        superseded_octets_ += sizeof(ipfix::Layout) + known->fields().size_bytes();
        erase_if([id](const StandingRecord& record) {
            return record.template_id == id || record.subject == id;
        });
        draft().templates.erase(id);
    }
}

bool ContextEditor::has_records_of(u16 id) const {
    return std::ranges::any_of(
        by_identity_, [id](const auto& each) { return each.second.record->template_id == id; });
}

template <class Predicate>
bool ContextEditor::erase_if(const Predicate& doomed) {
    std::vector<Place> places;
    for (const auto& [identity, place] : by_identity_) {
        if (doomed(*place.record)) {
            places.push_back(place);
        }
    }
    std::ranges::for_each(places, [this](Place place) { erase(place); });
    return !places.empty();
}

void ContextEditor::erase(Place place) {
    const StandingRecord& record = *place.record;
    const u64 key = record.key;
    superseded_octets_ += sizeof record + record.octets.size() + record.identity.size();
    exporter_octets_ -= place.records == &DomainContext::reports ? 0 : size_of(record);
    by_identity_.erase(record.identity);
    DomainContext& context = draft();
    if (key == DomainContext::origin_key) {
        context.origin = {.domain = domain_};
    }
    (context.*place.records).erase(key);
}

bool ContextEditor::put(u16 id, Bytes record, Author author) {
    using enum record::OptionsRole;
    // Reused, so that a repeated record allocates nothing.
    thread_local record::OptionsKey key;
    thread_local std::vector<u8> octets;

    const TemplateDefinition& definition = *current_->templates.find(id);
    const ipfix::Layout& layout = *definition.layout;
    const record::OptionsRole role = definition.role;
    if (role == event) {
        return false;
    }
    if (record::withdraws_common_properties(layout)) {
        return erase_if([gone = record::common_properties_of(layout, record.data())](auto& each) {
            return record::common_properties_of(*each.layout, each.octets.data()) == gone;
        });
    }
    const std::optional<record::Origin> told =
        role == origin ? record::read_origin_report(layout, record.data(), domain_) : std::nullopt;
    const Records records = told || author == Author::weir ? &DomainContext::reports
                            : role == essential || author == Author::weir_after_exporter
                                ? &DomainContext::essentials
                                : &DomainContext::details;
    told ? key.identity.clear() : key.read(layout, id, record.data());
    record::copy_for_repeat(layout, record, octets);
    const bool states_rate = records == &DomainContext::essentials && layout.states_rate();
    if (const auto known = by_identity_.find(key.identity); known != by_identity_.end()) {
        // Two templates can give one sampler a rate, and then the later record holds. So a
        // repeat is news if another template has been used since.
        const StandingRecord& earlier = *known->second.record;
        if (author != Author::weir_after_exporter && earlier.template_id == id &&
            earlier.octets == octets &&
            (!states_rate || (id == rate_template_ && earlier.key >= rate_template_since_))) {
            return false;
        }
        erase(known->second);
    }

    auto fresh = std::make_shared<const StandingRecord>(
        StandingRecord{.key = told ? DomainContext::origin_key : ++latest_key_,
                       .template_id = id,
                       .layout = &layout,
                       .subject = record::subject_of(layout, record.data()),
                       .octets = octets,
                       .identity = key.identity});
    by_identity_.emplace(fresh->identity, Place{.records = records, .record = fresh.get()});
    exporter_octets_ += records == &DomainContext::reports ? 0 : size_of(*fresh);
    DomainContext& context = draft();
    (context.*records).insert(std::move(fresh));
    context.origin = told.value_or(context.origin);
    if (states_rate && std::exchange(rate_template_, id) != id) {
        rate_template_since_ = latest_key_;
    }
    if (records == &DomainContext::essentials) {
        learn(layout, record.data());
    }
    while (exporter_octets_ > max_octets) {
        erase(by_identity_.at(
            (context.details.empty() ? context.essentials : context.details).front().identity));
    }
    return true;
}

void ContextEditor::learn(const ipfix::Layout& layout, const u8* record) {
    if (const ipfix::Field* booted = layout.find(ie::systemInitTimeMilliseconds)) {
        const ipfix::Field* scope = layout.find(ie::observationDomainId);
        const u64 subject = scope == nullptr ? 0 : load_uint(layout.value(record, *scope));
        if (subject == 0 || subject == domain_) {
            draft_->boot_time = load_uint(layout.value(record, *booted));
        }
    }
    if (record::is_type_record(layout)) {
        if (own_types_ == nullptr) {
            auto types = draft_->types ? std::make_shared<record::LearnedTypes>(*draft_->types)
                                       : std::make_shared<record::LearnedTypes>();
            superseded_octets_ += types->size() * sizeof(ipfix::Element);
            own_types_ = types.get();
            draft_->types = std::move(types);
        }
        record::learn_type(*own_types_, layout, record, *registry_);
    }
}

}  // namespace weir::exporting
