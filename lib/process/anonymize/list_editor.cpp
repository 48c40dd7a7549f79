#include "process/anonymize/list_editor.hpp"

#include <array>

#include "ipfix/lists.hpp"

namespace weir::process::anonymize {

using ipfix::Type;

bool ListEditor::edit(Type type, std::vector<u8>& list) {
    whole_ = list;
    is_safe_ = true;
    edit_list(type, list, 0);
    if (is_safe_) {
        return true;
    }
    // The head says what the list would hold. That of a malformed one may be anything, and goes
    // too.
    const bool is_framed = type == Type::basic_list
                               ? ipfix::for_each_item(list, [](auto, auto) {})
                               : type == Type::sub_template_list && list.size() >= 3 &&
                                     source_.templates.find(load16(&list[1])) != nullptr;
    if (is_framed) {
        list.resize(type == Type::sub_template_list ? 3 : (list[1] & 0x80) != 0 ? 9 : 5);
    } else {
        list = ipfix::empty_list(type);
    }
    list.front() = ipfix::undefined_semantic;
    return false;
}

void ListEditor::edit_list(Type type, Bytes list, unsigned depth) {
    const auto edit_item = [&](ipfix::ElementId element, Bytes value) {
        edit_value(element, value, depth);
    };
    const auto edit_block = [&](const u8* id, Bytes records) {
        const ipfix::Layout* layout = source_.templates.layout_of(load16(id));
        const bool is_whole =
            layout == nullptr
                ? records.empty()
                : ipfix::for_each_record(*layout, records, [&](const u8* record) {
                      ipfix::for_each_field(*layout, record,
                                            [&](const ipfix::Field& field, Bytes value) {
                                                edit_item(field.element, value);
                                            });
                  });
        is_safe_ &= is_whole;
    };
    const bool is_whole =
        depth < ipfix::max_list_depth &&
        (type == Type::basic_list ? ipfix::for_each_item(list, edit_item)
                                  : ipfix::for_each_block(type, list, edit_block));
    is_safe_ &= is_whole;
}

void ListEditor::edit_value(ipfix::ElementId element, Bytes value, unsigned depth) {
    const Action action = policy_.action_for(element, value.size());
    const ipfix::Field field{.element = element, .type = registry_.type_of(element)};
    if (action == Action::list) {
        edit_list(field.type, value, depth + 1);
    } else if (action == Action::remove || action == Action::relative_time) {
        is_safe_ = false;
    } else {
        policy_.apply(action, field,
                      std::array{whole_.subspan(
                          static_cast<std::size_t>(value.data() - whole_.data()), value.size())});
    }
}

}  // namespace weir::process::anonymize
