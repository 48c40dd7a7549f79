#include "process/distribute/options_catalog.hpp"

#include <xxhash.h>

#include <algorithm>
#include <array>
#include <ranges>
#include <utility>

#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"

namespace weir::process::distribute {
namespace {

using Subject = OptionsCatalog::Subject;

constexpr Subject whole_domain = 0;

/// From the most specific on.
constexpr std::array referring{ie::commonPropertiesId, ie::selectionSequenceId,
                               ie::selectorId,         ie::samplerId,
                               ie::applicationId,      ie::ingressInterface};

/// The two kinds of sampler id replace each other, and sizes do not matter.
Subject subject_of(ipfix::ElementId element, Bytes value) {
    while (!value.empty() && value.front() == 0) {
        value = value.subspan(1);
    }
    return XXH3_64bits_withSeed(value.data(), value.size(),
                                (element == ie::samplerId ? ie::selectorId : element).id) |
           1;
}

bool has(const ipfix::Layout& layout, ipfix::ElementId element) {
    return layout.find(element) != nullptr;
}

bool is_among(ipfix::ElementId element, std::span<const ipfix::ElementId> list) {
    return std::ranges::count(list, element) != 0;
}

bool tells_rate_or_boot(const ipfix::Layout& layout) {
    return !has(layout, ie::commonPropertiesId) &&
           (layout.states_rate() || has(layout, ie::systemInitTimeMilliseconds) ||
            has(layout, ie::selectorId));
}

/// Any other scope could be a customer's.
bool is_needed(const ipfix::Layout& layout) {
    constexpr std::array impersonal{ie::observationDomainId,
                                    ie::exportingProcessId,
                                    ie::meteringProcessId,
                                    ie::exporterIPv4Address,
                                    ie::exporterIPv6Address,
                                    ie::lineCardId,
                                    ie::templateId,
                                    ie::informationElementId,
                                    ie::privateEnterpriseNumber,
                                    ie::informationElementIndex};
    const auto is_safe = [&](const ipfix::Field& field) {
        return is_among(field.element, impersonal) || is_among(field.element, referring);
    };
    const ipfix::ElementId first = layout.fields().front().element;
    return std::ranges::all_of(layout.fields().first(layout.scope_count()), is_safe) &&
           (tells_rate_or_boot(layout) || first == ie::commonPropertiesId ||
            first == ie::templateId || has(layout, ie::informationElementDataType) ||
            has(layout, ie::applicationId));
}

/// Such records often have names and totals too.
bool survives_stripping(const ipfix::Field& field) {
    constexpr std::array others{ie::systemInitTimeMilliseconds,
                                ie::ingressInterface,
                                ie::templateId,
                                ie::flowSelectorAlgorithm,
                                ie::intermediateProcessId,
                                ie::flowKeyIndicator,
                                ie::valueDistributionMethod,
                                ie::anonymizationFlags,
                                ie::anonymizationTechnique,
                                ie::applicationId,
                                ie::applicationName,
                                ie::applicationDescription,
                                ie::applicationCategoryName,
                                ie::applicationSubCategoryName,
                                ie::applicationGroupName,
                                ie::p2pTechnology,
                                ie::tunnelTechnology,
                                ie::encryptedTechnology};
    return is_among(field.element, others) ||
           (field.element >= ie::informationElementDataType &&
            field.element <= ie::privateEnterpriseNumber) ||
           (record::SamplingFields::concerns(field.element) && field.type != ipfix::Type::string);
}

Subject subject_of(const record::OptionsCache::Entry& entry) {
    const ipfix::Layout& layout = *entry.layout;
    for (const ipfix::ElementId element : referring) {
        if (const ipfix::Field* field = layout.find(element)) {
            const Bytes value = layout.value(entry.record.data(), *field);
            const bool is_all_interfaces = element == ie::ingressInterface && load_uint(value) == 0;
            return is_all_interfaces || has(layout, ie::systemInitTimeMilliseconds)
                       ? whole_domain
                       : subject_of(element, value);
        }
    }
    return whole_domain;
}

}  // namespace

void OptionsCatalog::copy_fields(const ipfix::Layout& layout, const u8* record, bool strips) {
    stripped_.clear();
    ipfix::for_each_field(layout, record, [&](const ipfix::Field& field, Bytes value) {
        const std::ptrdiff_t index = &field - layout.fields().data();
        if (!strips || std::cmp_less(index, layout.scope_count()) || survives_stripping(field)) {
            stripped_.add_field(field, value);
        }
        if (index + 1 == layout.scope_count()) {
            stripped_.end_scope();
        }
    });
}

void OptionsCatalog::file(const record::Batch& options) {
    const ipfix::Layout& layout = *options.layout;
    if (!is_needed(layout)) {
        return;
    }
    const bool strips = layout.fields().front().element != ie::commonPropertiesId;
    const ipfix::Field* domain = layout.fields().front().element == ie::observationDomainId
                                     ? layout.find(ie::observationDomainId)
                                     : nullptr;
    layouts_.trim();
    options.for_each_run(options.all(), [&](const record::Envelope& envelope, std::size_t at,
                                            std::size_t end) {
        for (; at < end; ++at) {
            copy_fields(layout, options.records[at], strips);
            // A record about another domain of the exporter goes with the flows of that.
            const auto& siblings = envelope.source->sibling_domains;
            const auto sibling = domain == nullptr
                                     ? siblings.end()
                                     : siblings.find(static_cast<u32>(
                                           load_uint(layout.value(options.records[at], *domain))));
            const bool is_own = sibling == siblings.end();
            std::unique_ptr<Shelf>& shelf =
                shelves_[is_own ? envelope.source->outgoing_domain : sibling->second];
            shelf = shelf ? std::move(shelf) : std::make_unique<Shelf>();
            if (stripped_.fields().size() > layout.scope_count() || !strips) {
                record::OptionsCache& cache = shelf->records[tells_rate_or_boot(layout) ? 0 : 1];
                shelf->is_sorted &=
                    !cache.put(layouts_.layout_of(stripped_), is_own ? envelope.template_id : 0,
                               stripped_.octets());
            }
        }
    });
}

/// The only rate that a domain has holds for the flows that name no sampler, too.
void OptionsCatalog::sort(Shelf& shelf) {
    const auto is_rate = [](const Entry& entry) {
        return entry.layout->states_rate() && tells_rate_or_boot(*entry.layout) &&
               !has(*entry.layout, ie::templateId) &&
               !has(*entry.layout, ie::flowSelectorAlgorithm);
    };
    const bool has_one_rate = std::ranges::count_if(shelf.records[0].entries(), is_rate) == 1;
    shelf.groups.clear();
    shelf.has_subjects = false;
    for (const Entry& entry :
         shelf.records | std::views::transform(&record::OptionsCache::entries) | std::views::join) {
        const bool names_sampler =
            has(*entry.layout, ie::selectorId) || has(*entry.layout, ie::samplerId);
        const Subject subject =
            has_one_rate && is_rate(entry) && names_sampler ? whole_domain : subject_of(entry);
        Group& group = shelf.groups[subject];
        group.version +=
            hash_word(0, (2 * entry.version) + (tells_rate_or_boot(*entry.layout) ? 1 : 0));
        group.entries.push_back(&entry);
        shelf.has_subjects |= subject != whole_domain;
    }
    shelf.is_sorted = true;
}

void OptionsCatalog::supply(Reader& reader, const record::Batch& flows) {
    if (shelves_.empty()) {
        return;
    }
    const record::Source* last = nullptr;
    flows.for_each_run(
        flows.all(), [&](const record::Envelope& envelope, std::size_t at, std::size_t end) {
            const auto found = shelves_.find(envelope.source->outgoing_domain);
            if (found == shelves_.end()) {
                return;
            }
            Shelf& shelf = *found->second;
            if (!shelf.is_sorted) {
                sort(shelf);
            }
            if (std::exchange(last, envelope.source) == envelope.source && !shelf.has_subjects) {
                return;
            }
            const Request request{
                .reader = reader,
                .shelf = shelf,
                .envelope = envelope,
                .versions = reader.versions.get(
                    last->handle, std::make_unique<absl::flat_hash_map<Subject, u64>>)};
            if (request.versions.size() > 2 * shelf.groups.size()) {
                request.versions.clear();  // most are of records that have gone
            }
            send(request, whole_domain);
            for (; shelf.has_subjects && at < end; ++at) {
                send_referenced(request, *flows.layout, flows.records[at]);
            }
        });
}

const std::vector<const ipfix::Field*>& OptionsCatalog::references_in(const ipfix::Layout& layout) {
    return references_.get(layout.handle(), [&] {
        auto fields = std::make_unique<std::vector<const ipfix::Field*>>();
        for (const ipfix::Field& field : layout.fields().subspan(layout.scope_count())) {
            if (std::ranges::count(referring, field.element) != 0) {
                fields->push_back(&field);
            }
        }
        return fields;
    });
}

void OptionsCatalog::send_referenced(const Request& request, const ipfix::Layout& layout,
                                     const u8* record) {
    for (const ipfix::Field* field : references_in(layout)) {
        send(request, subject_of(field->element, layout.value(record, *field)));
    }
}

/// Options records refer to others in their turn.
void OptionsCatalog::send(const Request& request, Subject subject) {
    constexpr unsigned deepest = 8;
    const auto group = request.shelf.groups.find(subject);
    if (group == request.shelf.groups.end() || depth_ == deepest ||
        std::exchange(request.versions[subject], group->second.version) == group->second.version) {
        return;
    }
    for (const Entry* entry : group->second.entries) {
        ++depth_;
        send_referenced(request, *entry->layout, entry->record.data());
        --depth_;
        const record::Envelope& flows = request.envelope;
        buffer_.reset(*entry->layout);
        buffer_.add_one({.source = flows.source,
                         .arrival = flows.arrival,
                         .anonymizer = flows.anonymizer,
                         .export_time = flows.export_time,
                         .template_id = entry->template_id},
                        entry->record);
        const record::Batch batch = buffer_.batch();
        if (!request.reader.own || request.reader.own->match(batch, batch.all()).empty()) {
            request.reader.next->push(batch);
        }
    }
}

}  // namespace weir::process::distribute
