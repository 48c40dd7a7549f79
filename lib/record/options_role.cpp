#include "record/options_role.hpp"

#include <algorithm>
#include <array>

#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"
#include "record/origin_report.hpp"
#include "record/sampling_fields.hpp"

namespace weir::record {
namespace {

using ipfix::Semantics;

bool is_momentary(const ipfix::Field& field) {
    return field.semantics == Semantics::delta_counter ||
           (field.element >= ie::observationTimeSeconds &&
            field.element <= ie::observationTimeNanoseconds);
}

/// These hold for later flows, even if their record also tells when it was made.
bool outlasts_its_moment(ipfix::ElementId element) {
    return ipfix::states_rate(element) || element == ie::systemInitTimeMilliseconds;
}

bool is_essential(ipfix::ElementId element) {
    constexpr std::array others{ie::systemInitTimeMilliseconds, ie::templateId,
                                ie::commonPropertiesId, ie::informationElementDataType,
                                ie::exporterCertificate};
    return SamplingFields::concerns(element) || std::ranges::count(others, element) != 0;
}

bool names_sampler(const ipfix::Field& field) {
    constexpr std::array ids{ie::selectorId, ie::samplerId, ie::selectionSequenceId,
                             ie::ingressInterface, ie::templateId};
    return std::ranges::count(ids, field.element) != 0;
}

void append_value(std::string& key, Bytes value) {
    key.append(std::to_string(value.size())).append(1, ':').append(as_text(value));
}

}  // namespace

OptionsRole role_of(const ipfix::Layout& layout) {
    const auto has = [&](const auto& wanted) {
        return std::ranges::any_of(layout.fields(), wanted, &ipfix::Field::element);
    };
    if (has([](ipfix::ElementId element) { return element == ie::messageScope; }) ||
        (std::ranges::any_of(layout.fields(), is_momentary) && !has(outlasts_its_moment))) {
        return OptionsRole::event;
    }
    if (is_plain_origin_report(layout)) {
        return OptionsRole::origin;
    }
    return has(is_essential) ? OptionsRole::essential : OptionsRole::detail;
}

/// A whole table may have the exporter as its scope, so identifiers tell records apart too.
void OptionsKey::read(const ipfix::Layout& layout, u16 template_id, const u8* record) {
    const bool scope_suffices = layout.fields()[0].element == ie::commonPropertiesId;
    identity.assign(std::to_string(template_id)).append(1, ' ');
    content.clear();
    u16 index = 0;
    ipfix::for_each_field(layout, record, [&](const ipfix::Field& field, Bytes value) {
        const bool is_scope = index++ < layout.scope_count();
        const bool measures = field.semantics == Semantics::quantity || ipfix::is_time(field.type);
        if (is_momentary(field) || (!is_scope && field.semantics == Semantics::total_counter)) {
            return;
        }
        const bool is_content =
            measures || scope_suffices || (layout.states_rate() && !names_sampler(field));
        append_value(is_content && !is_scope ? content : identity, value);
    });
}

void copy_for_repeat(const ipfix::Layout& layout, Bytes record, std::vector<u8>& copy) {
    copy.assign(record.begin(), record.end());
    ipfix::for_each_field(layout, record.data(), [&](const ipfix::Field& field, Bytes value) {
        if (field.semantics == Semantics::delta_counter) {
            std::fill_n(copy.begin() + (value.data() - record.data()), value.size(), 0);
        }
    });
}

std::optional<u64> subject_of(const ipfix::Layout& layout, const u8* record) {
    const ipfix::Field* scope = layout.find(ie::templateId);
    return scope == nullptr ? std::nullopt : std::optional(load_uint(layout.value(record, *scope)));
}

std::optional<u64> common_properties_of(const ipfix::Layout& layout, const u8* record) {
    const ipfix::Field& first = layout.fields()[0];
    return first.element == ie::commonPropertiesId
               ? std::optional(load_uint(layout.value(record, first)))
               : std::nullopt;
}

bool withdraws_common_properties(const ipfix::Layout& layout) {
    return layout.fields().size() == 1 && layout.fields()[0].element == ie::commonPropertiesId;
}

}  // namespace weir::record
