// Walking structured data (RFC 6313). Lists are not validated on receipt, so each walk checks its
// bounds, and returns false where the list is malformed.
#pragma once

#include "ipfix/layout.hpp"
#include "ipfix/wire.hpp"

namespace weir::ipfix {

/// Lists inside lists are followed this deep.
inline constexpr unsigned max_list_depth = 16;

inline constexpr u8 undefined_semantic = 255;

/// A well-formed list of nothing: of paddingOctets, or of template 0 as exporters send it.
inline std::vector<u8> empty_list(Type type) {
    return type == Type::basic_list          ? std::vector<u8>{undefined_semantic, 0, 210, 0, 1}
           : type == Type::sub_template_list ? std::vector<u8>{undefined_semantic, 0, 0}
                                             : std::vector<u8>{undefined_semantic};
}

/// Calls `visit(field, value)` for each field of a record whose size has been checked.
template <class Visit>
void for_each_field(const Layout& layout, const u8* record, const Visit& visit) {
    for (const Field& field : layout.fields()) {
        const Bytes value =
            field.is_variable() ? variable_value(record) : Bytes(record, field.length);
        visit(field, value);
        record = value.data() + value.size();
    }
}

/// Calls `visit(record)` for each of the records that lie back to back in `records`.
template <class Visit>
bool for_each_record(const Layout& layout, Bytes records, const Visit& visit) {
    while (!records.empty()) {
        const std::size_t size = layout.measure(records);
        if (size == 0) {
            return false;
        }
        visit(records.data());
        records = records.subspan(size);
    }
    return true;
}

/// Calls `visit(element, value)` for each item of a basicList.
template <class Visit>
bool for_each_item(Bytes list, const Visit& visit) {
    const bool enterprise = list.size() > 1 && (list[1] & 0x80) != 0;
    const std::size_t head = enterprise ? 9 : 5;
    if (list.size() < head) {
        return list.empty();
    }
    const ElementId element{.enterprise = enterprise ? load32(&list[5]) : 0,
                            .id = static_cast<u16>(load16(&list[1]) & 0x7FFF)};
    const u16 length = load16(&list[3]);
    for (Bytes rest = list.subspan(head); !rest.empty();) {
        if (length == variable_length) {
            const std::optional<Bytes> value = take_variable(rest);
            if (!value) {
                return false;
            }
            visit(element, *value);
        } else if (length == 0 || length > rest.size()) {
            return false;
        } else {
            visit(element, rest.first(length));
            rest = rest.subspan(length);
        }
    }
    return true;
}

/// Calls `visit(where_the_template_id_is, records)` for the one block of a subTemplateList, or for
/// each block of a subTemplateMultiList.
template <class Visit>
bool for_each_block(Type type, Bytes list, const Visit& visit) {
    if (list.empty()) {
        return true;
    }
    Bytes rest = list.subspan(1);
    if (type == Type::sub_template_list) {
        if (rest.size() >= 2) {
            visit(rest.data(), rest.subspan(2));
        }
        return rest.size() >= 2;
    }
    while (rest.size() >= 4) {
        // The RFC gives an empty block both the length 0 and the length 4.
        const std::size_t length = load16(&rest[2]) == 0 ? 4 : load16(&rest[2]);
        if (length < 4 || length > rest.size()) {
            return false;
        }
        visit(rest.data(), rest.subspan(4, length - 4));
        rest = rest.subspan(length);
    }
    return rest.empty();
}

}  // namespace weir::ipfix
