#include "export/id_rewriter.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"

namespace weir::exporting {
namespace {

bool is_id(const ipfix::Field& field) {
    return (field.element == ie::templateId || field.element == ie::observationDomainId) &&
           ipfix::is_readable(field.type, field.length);
}

}  // namespace

bool IdRewriter::is_needed(const ipfix::Layout& layout) {
    return std::ranges::any_of(layout.fields().first(layout.scope_count()), is_id) ||
           std::ranges::any_of(layout.fields(), ipfix::is_list, &ipfix::Field::type);
}

void IdRewriter::rewrite(const ipfix::Layout& layout) {
    u16 index = 0;
    ipfix::for_each_field(layout, record_.data(), [&](const ipfix::Field& field, Bytes value) {
        if (index++ < layout.scope_count() && is_id(field)) {
            rewrite_scope(field, value);
        }
        rewrite_list(stream_.source().type_of(field), value, 0);
    });
}

void IdRewriter::rewrite_scope(const ipfix::Field& field, Bytes value) {
    const record::Source& source = stream_.source();
    const auto domain = static_cast<u32>(load_uint(value));
    if (field.element == ie::templateId) {
        rewrite_template_id(value, false);
    } else if (domain == source.incoming_domain || domain == 0) {
        overwrite(value, stream_.domain());
    } else if (const auto sibling = source.sibling_domains.find(domain);
               sibling != source.sibling_domains.end()) {
        overwrite(value, output_.shown_domain(stream_.spoofs() ? domain : sibling->second));
    } else {
        ++output_.counters.unmapped_ids;
        overwrite(value, 0);
    }
}

void IdRewriter::rewrite_list(ipfix::Type type, Bytes list, unsigned depth) {
    if (!ipfix::is_list(type)) {
        return;
    }
    bool whole = depth < ipfix::max_list_depth;
    const auto rewrite_item = [&](ipfix::ElementId element, Bytes value) {
        rewrite_list(stream_.source().type_of(element, output_.layouts.registry()), value,
                     depth + 1);
    };
    const auto rewrite_field = [&](const ipfix::Field& field, Bytes value) {
        rewrite_list(stream_.source().type_of(field), value, depth + 1);
    };
    const auto rewrite_block = [&](const u8* id, Bytes records) {
        // Exporters leave the id of an empty list at 0.
        const ipfix::Layout* layout =
            records.empty() && load16(id) == 0 ? nullptr : rewrite_template_id({id, 2}, true);
        if (layout != nullptr && !ipfix::for_each_record(*layout, records, [&](const u8* record) {
                ipfix::for_each_field(*layout, record, rewrite_field);
            })) {
            ++output_.counters.unmapped_ids;
        }
    };
    whole = whole &&
            (type == ipfix::Type::basic_list ? ipfix::for_each_item(list, rewrite_item)
                                             : ipfix::for_each_block(type, list, rewrite_block));
    output_.counters.unmapped_ids += whole ? 0 : 1;
}

/// A list holds its records as they came, while a scope names them as they leave.
const ipfix::Layout* IdRewriter::rewrite_template_id(Bytes value, bool in_list) {
    const auto incoming = static_cast<u16>(std::min<u64>(load_uint(value), TemplateMap::void_id));
    const record::Source& source = stream_.source();
    if (const ipfix::Layout* own = source.templates.layout_of(incoming)) {
        const ipfix::Layout& layout =
            in_list ? *own : output_.treatment(*own).shape(stream_.origin(), false).layout_or(*own);
        has_nested_deltas_ |= in_list && output_.treatment(*own).has_deltas;
        if (const u16 id =
                stream_.map({.incoming_id = incoming,
                             .layout = layout,
                             .notes = {.anonymizer = in_list ? envelope_.anonymizer : nullptr}});
            id != 0) {
            overwrite(value, id);
            subject_ = in_list || subject_ ? subject_ : Subject{.incoming_id = incoming, .id = id};
            return own;
        }
    }
    ++output_.counters.unmapped_ids;
    overwrite(value, std::min<u64>(TemplateMap::void_id, largest_uint(value.size())));
    return nullptr;
}

/// An id that does not fit becomes 0, as the old one might name something else.
void IdRewriter::overwrite(Bytes value, u64 number) {
    const bool fits = number <= largest_uint(value.size());
    output_.counters.unmapped_ids += fits ? 0 : 1;
    store_uint(record_.data() + (value.data() - record_.data()), value.size(), fits ? number : 0);
}

}  // namespace weir::exporting
