#include "record/options_cache.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"
#include "record/sampling.hpp"

namespace weir::record {
namespace {

using ipfix::Semantics;

bool is_momentary(const ipfix::Field& field) {
    return field.semantics == Semantics::delta_counter || field.element == ie::messageScope ||
           (field.element >= ie::observationTimeSeconds &&
            field.element <= ie::observationTimeNanoseconds);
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

std::optional<u64> OptionsCache::Entry::subject() const {
    const ipfix::Field* scope = layout->find(ie::templateId);
    return scope == nullptr ? std::nullopt
                            : std::optional(load_uint(layout->value(record.data(), *scope)));
}

bool OptionsCache::keeps(const ipfix::Layout& layout) {
    return std::ranges::none_of(layout.fields(), is_momentary);
}

bool OptionsCache::put(const ipfix::Layout& layout, u16 template_id, Bytes record) {
    if (!keeps(layout)) {
        return false;
    }
    if (layout.fields().size() == 1 && layout.fields()[0].element == ie::commonPropertiesId) {
        return withdraw_common_properties(layout, record);
    }

    // A whole table may have the exporter as its scope, so identifiers tell records apart too.
    const bool scope_suffices = layout.fields()[0].element == ie::commonPropertiesId;
    const bool states_rate =
        std::ranges::any_of(layout.fields(), SamplingFields::states_rate, &ipfix::Field::element);
    candidate_.identity.assign(std::to_string(template_id)).append(1, ' ');
    candidate_.content.clear();
    u16 index = 0;
    ipfix::for_each_field(layout, record.data(), [&](const ipfix::Field& field, Bytes value) {
        const bool measures = field.semantics == Semantics::quantity || ipfix::is_time(field.type);
        if (index++ < layout.scope_count()) {
            append_value(candidate_.identity, value);
        } else if (field.semantics != Semantics::total_counter) {
            append_value(measures || scope_suffices || (states_rate && !names_sampler(field))
                             ? candidate_.content
                             : candidate_.identity,
                         value);
        }
    });

    const auto known = by_identity_.find(candidate_.identity);
    const bool is_news = known == by_identity_.end() ||
                         known->second->content != candidate_.content ||
                         known->second->layout.get() != &layout;
    if (known == by_identity_.end()) {
        Entry& fresh = entries_.emplace_back(
            Entry{.template_id = template_id, .identity = candidate_.identity});
        by_identity_.emplace(fresh.identity, std::prev(entries_.end()));
    } else {
        octets_ -= size_of(*known->second);
        entries_.splice(entries_.end(), entries_, known->second);
    }
    Entry& entry = entries_.back();
    entry.layout = is_news ? layout.shared_from_this() : entry.layout;
    entry.version = is_news ? ++version_ : entry.version;
    entry.record.assign(record.begin(), record.end());
    entry.content = candidate_.content;
    for (octets_ += size_of(entry); octets_ > max_octets;) {
        erase(entries_.begin());
    }
    return is_news;
}

/// RFC 5473 section 5: a record with nothing but the id.
bool OptionsCache::withdraw_common_properties(const ipfix::Layout& layout, Bytes record) {
    const auto id_in = [](const ipfix::Layout& holder, const u8* octets) {
        return load_uint(holder.value(octets, holder.fields()[0]));
    };
    const std::size_t before = entries_.size();
    erase_if([&](const Entry& entry) {
        return entry.layout->fields()[0].element == ie::commonPropertiesId &&
               id_in(*entry.layout, entry.record.data()) == id_in(layout, record.data());
    });
    return entries_.size() != before;
}

/// About a third of the memory that it takes.
std::size_t OptionsCache::size_of(const Entry& entry) {
    constexpr std::size_t overhead = 32;
    return entry.record.size() + ((entry.identity.size() + entry.content.size()) / 2) + overhead;
}

OptionsCache::Place OptionsCache::erase(Place entry) {
    octets_ -= size_of(*entry);
    by_identity_.erase(entry->identity);
    return entries_.erase(entry);
}

}  // namespace weir::record
