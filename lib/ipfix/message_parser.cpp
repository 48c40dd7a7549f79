#include "ipfix/message_parser.hpp"

#include <algorithm>

namespace weir::ipfix {
namespace {

/// Fields of no length cost work that no octet of a record pays for.
constexpr std::size_t most_empty_fields = 32;

bool all_zero(Bytes bytes) {
    return std::ranges::all_of(bytes, [](u8 octet) { return octet == 0; });
}

}  // namespace

Fault MessageParser::parse(Bytes sets, const TemplateTable& known, const Rules& rules) {
    rules_ = &rules;
    templates_ = &known;
    draft_.reset();
    defined_.clear();
    actions_.clear();
    size_count_ = 0;

    const u16 first_set_id = rules.netflow ? 0 : template_set;
    while (sets.size() >= set_header_size) {
        const u16 id = load16(sets.data());
        const u16 length = load16(&sets[2]);
        if (length < set_header_size || length > sets.size()) {
            break;
        }
        const Bytes body = sets.subspan(set_header_size, length - set_header_size);
        Fault fault = Fault::none;
        if (id >= first_template_id) [[likely]] {
            fault = parse_records(id, body);
        } else if (id == first_set_id || id == first_set_id + 1) {
            parse_templates(id != first_set_id, body);
        } else {
            actions_.push_back({.kind = Action::Kind::skip, .id = id});
        }
        if (fault != Fault::none) {
            return fault;
        }
        sets = sets.subspan(length);
    }
    // Some exporters fill up with zeros, and NetFlow's pad with anything.
    const bool padded = all_zero(sets) || (rules.netflow && sets.size() < set_header_size);
    return padded ? Fault::none : Fault::set_length;
}

Fault MessageParser::parse_records(u16 id, Bytes body) {
    Action& action = actions_.emplace_back();
    action.id = id;
    action.body = body;
    const Template* known = templates_->find(id);
    if (known == nullptr) [[unlikely]] {
        action.kind = Action::Kind::records_without_template;
        return Fault::none;
    }
    action.kind = Action::Kind::records;
    action.layout = known->received.get();

    // Whatever is too short for a record is padding.
    const Layout& layout = *action.layout;
    if (layout.is_fixed()) {
        action.count = static_cast<u16>(static_cast<u32>(body.size()) / layout.min_size());
        return Fault::none;
    }
    u16* const sizes = sizes_.data() + size_count_;
    u16 count = 0;
    while (body.size() >= layout.min_size()) {
        const std::size_t size = layout.measure(body);
        if (size == 0) {
            faulty_record_ = body;
            return Fault::record_overrun;
        }
        sizes[count++] = static_cast<u16>(size);
        body = body.subspan(size);
    }
    size_count_ += count;
    action.sizes = sizes;
    action.count = count;
    return Fault::none;
}

void MessageParser::parse_templates(bool options, Bytes body) {
    // Exporters pad these sets with more zeros than the RFC allows.
    const std::size_t shortest = rules_->netflow && options ? 6 : 4;
    for (Cursor cursor(body); cursor.rest().size() >= shortest && !all_zero(cursor.rest());) {
        const u16 id = cursor.read16();
        const bool is_empty = load16(cursor.rest().data()) == 0 && !(rules_->netflow && options);
        if (is_empty &&
            (id >= first_template_id || id == (options ? options_template_set : template_set))) {
            cursor.read16();
            actions_.push_back({.kind = Action::Kind::withdraw, .id = id});
            if (rules_->withdrawals) {
                withdraw(draft(), id);
            }
            continue;
        }
        fields_.clear();
        const bool sound = rules_->netflow
                               ? read_netflow_fields(options, cursor)
                               : read_definition(cursor, options, fields_, scope_count_);
        const std::size_t record_size = shortest_record(fields_);
        if (id >= first_template_id && sound && cursor.ok() && record_size != 0 &&
            fields_.size() <= record_size + most_empty_fields && record_size <= largest_record) {
            add_template(id);
            continue;
        }
        actions_.push_back({.kind = Action::Kind::reject, .id = id});
        if (templates_->find(id) != nullptr) {
            withdraw(draft(), id);
        }
        // Where the next one begins is known only if this one's lengths can be believed.
        if (!cursor.ok() || (rules_->netflow && !sound) || id < first_template_id) {
            return;
        }
    }
}

bool read_definition(Cursor& cursor, bool options, std::vector<FieldSpec>& fields,
                     u16& scope_count) {
    const u16 count = cursor.read16();
    scope_count = options ? cursor.read16() : 0;
    for (u16 i = 0; i < count && cursor.ok(); ++i) {
        const u16 id = cursor.read16();
        const u16 length = cursor.read16();
        const u32 enterprise = (id & enterprise_bit) != 0 ? cursor.read32() : 0;
        fields.push_back(
            {.element = {.enterprise = enterprise, .id = static_cast<u16>(id & 0x7FFF)},
             .length = length});
    }
    return !options || (scope_count != 0 && scope_count <= count);
}

bool MessageParser::read_netflow_fields(bool options, Cursor& cursor) {
    constexpr u32 specifier_size = 4;
    const u32 scope_octets = options ? cursor.read16() : 0;
    const u32 other_octets = cursor.read16() * (options ? 1 : specifier_size);
    scope_count_ = static_cast<u16>(scope_octets / specifier_size);
    if (options && scope_count_ == 0) {
        // A layout without a scope would pass for that of flow records.
        fields_.push_back({.element = {.enterprise = netflow_low_types, .id = 1}, .length = 0});
        scope_count_ = 1;
    }
    for (u32 at = 0; at < scope_octets + other_octets && cursor.ok(); at += specifier_size) {
        const u16 type = cursor.read16();
        const u32 enterprise =
            (type & enterprise_bit) != 0 ? netflow_high_types : netflow_low_types;
        fields_.push_back(
            {.element = {.enterprise = enterprise, .id = static_cast<u16>(type & 0x7FFF)},
             .length = cursor.read16()});
    }
    return scope_octets % specifier_size == 0 && other_octets % specifier_size == 0;
}

void MessageParser::add_template(u16 id) {
    const Template* known = templates_->find(id);
    if (known != nullptr && known->received->scope_count() == scope_count_ &&
        std::ranges::equal(known->received->fields(), fields_, {}, &Field::spec)) {
        actions_.push_back(
            {.kind = Action::Kind::refresh, .id = id, .layout = known->received.get()});
    } else if (known == nullptr && templates_->all().size() >= rules_->max_templates) {
        actions_.push_back({.kind = Action::Kind::refuse, .id = id});
    } else {
        const LayoutPtr& layout = defined_.emplace_back(layouts_.intern(fields_, scope_count_));
        draft().define({.id = id, .received = layout, .layout = layout});
        actions_.push_back({.kind = Action::Kind::define, .id = id, .layout = layout.get()});
    }
}

std::string MessageParser::describe_fault(Fault fault) const {
    if (fault != Fault::record_overrun) {
        return "a set's length is invalid";
    }
    const Action& set = actions_.back();
    Bytes rest = faulty_record_;
    const auto fits = [&](const Field& field) {
        if (field.is_variable()) {
            return take_variable(rest).has_value();
        }
        const bool whole = field.length <= rest.size();
        rest = rest.subspan(whole ? field.length : 0);
        return whole;
    };
    const Field& field = *std::ranges::find_if_not(set.layout->fields(), fits);
    return "a record of template " + std::to_string(set.id) + " overruns its set at the field " +
           layouts_.registry().name_of(field.element);
}

TemplateTable& MessageParser::draft() {
    if (!draft_) {
        templates_ = &draft_.emplace(*templates_);
    }
    return *draft_;
}

std::vector<u16> withdraw(TemplateTable& templates, u16 id) {
    std::vector<u16> withdrawn;
    templates.erase_if([&](const Template& each) {
        const bool named = each.id == id ||
                           id == (each.layout->is_options() ? options_template_set : template_set);
        if (named) {
            withdrawn.push_back(each.id);
        }
        return named;
    });
    return withdrawn;
}

}  // namespace weir::ipfix
