#include "process/modify/edits.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <span>
#include <utility>

#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "process/common/syntax.hpp"
#include "record/section_view.hpp"
#include "record/value.hpp"

namespace weir::process::modify {

using record::FieldName;
using record::SectionView;

namespace {

bool names(std::span<const FieldName> fields, ipfix::ElementId element) {
    return std::ranges::any_of(fields,
                               [&](const FieldName& each) { return each.stands_for(element); });
}

template <class Test>
record::PacketElements elements_where(const Test& test) {
    record::PacketElements elements;
    for (std::size_t id = 0; id < elements.size(); ++id) {
        elements[id] = test({.id = static_cast<u16>(id)});
    }
    return elements;
}

}  // namespace

Edits::Edits(const Setting& setting, const ipfix::Registry& registry)
    : removed_(FieldName::parse_all(setting.items_of("remove"), registry)),
      kept_(FieldName::parse_all(setting.items_of("keep"), registry)) {
    const auto claim = [&](const Setting& item, ipfix::ElementId element) {
        if (!targets_.insert(element).second) {
            item.fail(registry.name_of(element) + " is given a value twice");
        }
    };
    for (const auto& [name, transfers] :
         {std::pair("copy", &copies_), std::pair("rename", &renames_)}) {
        for (const Setting& item : setting.items_of(name)) {
            transfers->push_back(item.parse([&](std::string_view text) {
                const Assignment names = Assignment::parse(text);
                if (!names.has_as) {
                    throw BadValue(quote(text) + " must be \"FIELD as FIELD\"");
                }
                Transfer transfer{.from = FieldName::parse(names.from, registry),
                                  .to = FieldName::parse(names.to, registry)};
                Conversion::check(transfer.from, transfer.to);
                return transfer;
            }));
            claim(item, transfers->back().to.elements.front());
        }
    }
    for (const Setting& item : setting.items_of("set")) {
        item.parse([&](std::string_view text) { parse_constant(text, registry); });
        claim(item, constants_.back().spec.element);
    }
    for (const Setting& item : setting.items_of("project")) {
        item.parse([&](std::string_view text) { parse_projected(trim(text), registry); });
    }
    const Setting* chosen = nullptr;
    for (const std::string_view name : {"remove", "keep", "project"}) {
        if (const Setting* found = setting.find(name)) {
            if (std::exchange(chosen, found) != nullptr) {
                found->fail("use only one of 'remove', 'keep' and 'project'");
            }
            if (found->items().empty()) {
                found->fail(fmt::format("'{}' is empty", name));
            }
        }
    }
}

void Edits::parse_constant(std::string_view text, const ipfix::Registry& registry) {
    const std::size_t equals = text.find('=');
    if (equals == std::string_view::npos) {
        throw BadValue(quote(text) + " must be \"FIELD = VALUE\"");
    }
    const FieldName field = FieldName::parse(trim(text.substr(0, equals)), registry);
    Conversion::check(field, field);
    std::string_view written = trim(text.substr(equals + 1));
    const bool is_quoted = written.size() >= 2 && written.front() == '\'' && written.back() == '\'';
    written = is_quoted ? written.substr(1, written.size() - 2) : written;
    std::optional<std::vector<u8>> value = is_quoted ? record::encode_value(field, written)
                                                     : record::encode_bare_value(field, written);
    if (!value) {
        throw BadValue(
            fmt::format("{} and {} are of different IP versions", quote(written), field.text));
    }
    constants_.push_back(
        {.spec = full_size(field.elements.front(), field.type), .constant = std::move(*value)});
}

/// "FIELD" or "FIELD[LENGTH]".
void Edits::parse_projected(std::string_view text, const ipfix::Registry& registry) {
    const std::size_t open = text.ends_with(']') ? text.find('[') : std::string_view::npos;
    const FieldName name = FieldName::parse(trim(text.substr(0, open)), registry);
    u16 length = ipfix::natural_length(name.type);
    if (open != std::string_view::npos) {
        const std::optional<u64> given =
            parse_unsigned(trim(text.substr(open + 1, text.size() - open - 2)));
        if (!given || *given == 0 || *given > ipfix::largest_record ||
            !ipfix::is_readable(name.type, *given) || ipfix::is_list(name.type) ||
            ipfix::is_address(name.type) || (ipfix::is_float(name.type) && *given != length)) {
            throw BadValue(
                fmt::format("{} cannot have the length that {} gives it", name.text, quote(text)));
        }
        length = static_cast<u16>(*given);
    }
    const bool has_versions = ipfix::is_address(name.type) && name.elements.size() > 1;
    for (const ipfix::ElementId element : std::span(name.elements).first(has_versions ? 2 : 1)) {
        if (std::ranges::any_of(projection_, [&](const Projected& other) {
                return other.name.elements.front() == element;
            })) {
            throw BadValue(registry.name_of(element) + " would be in each record twice");
        }
        const FieldName each =
            has_versions ? FieldName::parse(registry.name_of(element), registry) : name;
        projection_.push_back({.name = each,
                               .length = has_versions ? ipfix::natural_length(each.type) : length,
                               .source = name.is_exporter ? name : each});
    }
}

bool Edits::removes(ipfix::ElementId element) const {
    return kept_.empty() ? names(removed_, element) : !names(kept_, element);
}

bool Edits::reads(ipfix::ElementId element) const {
    const auto is_source = [&](const Transfer& each) { return each.from.stands_for(element); };
    return names(kept_, element) || std::ranges::any_of(copies_, is_source) ||
           std::ranges::any_of(renames_, is_source);
}

bool Edits::alters(ipfix::ElementId element) const {
    return names(removed_, element) || targets_.contains(element) ||
           std::ranges::any_of(renames_,
                               [&](const Transfer& each) { return each.from.stands_for(element); });
}

bool Edits::alters_packet_in(const ipfix::Layout& layout) const {
    const auto is_altered = [this](ipfix::ElementId each) { return alters(each); };
    return std::ranges::any_of(SectionView::kinds, [&](const SectionView::Kind& kind) {
        return layout.find(kind.element) != nullptr && !removes(kind.element) &&
               (record::header_elements(kind.start) & elements_where(is_altered)).any();
    });
}

PacketReplacer::Need Edits::packet_need(const ipfix::Layout& layout) const {
    const ipfix::Field* const packet = SectionView::packet_in(layout);
    if (packet == nullptr) {
        return {};
    }
    if (alters_packet_in(layout)) {
        return {.fields = ~record::PacketElements(), .drops_packet = true};
    }
    const record::PacketElements read =
        record::header_elements(net::PacketHeader::Start::ethernet)
            .set(ie::octetDeltaCount.id)
            .set(ie::packetDeltaCount.id) &
        elements_where([this](ipfix::ElementId each) { return reads(each); });
    return {.fields = read,
            .drops_packet = removes(packet->element) && read.test(ie::packetDeltaCount.id)};
}

Draft Edits::change(const ipfix::Layout& layout, std::vector<Conversion>& conversions) const {
    Draft draft(layout);
    std::vector<Draft::Item> added;
    for (const auto& [from, to] : copies_) {
        if (std::optional<Draft::Item> item = Conversion::item(from, to, layout, conversions)) {
            item->successor_of = nullptr;
            added.push_back(*item);
        }
    }
    std::vector<const ipfix::Field*> renamed;
    for (const auto& [from, to] : renames_) {
        const std::optional<Draft::Item> item = Conversion::item(from, to, layout, conversions);
        if (item && item->successor_of != nullptr &&
            std::ranges::count(renamed, item->successor_of) == 0) {
            draft.items[item->successor_of - layout.fields().data()] = *item;
            draft.written.push_back(item->spec.element);
            renamed.push_back(item->successor_of);
        } else if (item) {
            added.push_back(*item);
        }
    }
    // A field that has been given a new name displaces those that had it.
    std::erase_if(draft.items, [&](const Draft::Item& item) {
        return std::ranges::count(draft.written, item.spec.element) != 0 &&
               std::ranges::count(renamed, item.successor_of) == 0;
    });
    added.insert(added.end(), constants_.begin(), constants_.end());
    for (Draft::Item& item : added) {
        draft.put(std::move(item));
    }
    // A collector would find the old value in the packet.
    const bool loses_packet = alters_packet_in(layout);
    draft.remove([&](ipfix::ElementId element) {
        return removes(element) || (loses_packet && SectionView::is_section(element));
    });
    return draft;
}

Draft Edits::project(const ipfix::Layout& layout, std::vector<Conversion>& conversions) const {
    Draft draft(layout);
    draft.items.clear();
    draft.keeps_template = false;
    for (const auto& [name, length, source] : projection_) {
        Draft::Item& item = draft.items.emplace_back(
            Conversion::item(source, name, layout, conversions)
                .value_or(Draft::Item{.constant = record::absent_value(name)}));
        const std::optional<record::Edge> edge = record::edge_of(name.elements.front());
        if (const auto time = edge && item.from == nullptr
                                  ? record::TimeColumn::bind_finest(*edge, layout)
                                  : std::nullopt) {
            item.column = conversions.size();
            conversions.emplace_back(*time, name.type);
        }
        item.spec = {.element = name.elements.front(), .length = length};
    }
    return draft;
}

}  // namespace weir::process::modify
