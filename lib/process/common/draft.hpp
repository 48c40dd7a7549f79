#pragma once

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "ipfix/layout.hpp"

namespace weir::process {

/// The fields that the records of some layout are to have, and where each value comes from.
class Draft {
public:
    /// A value comes from a field of the record, from a column that the step supplies for each
    /// batch, or else is constant. Whatever its size, it is fitted to `spec`; no octets mean zero.
    struct Item {
        ipfix::FieldSpec spec;
        const ipfix::Field* from = nullptr;
        std::optional<u16> column;
        std::vector<u8> constant;
        const ipfix::Field* successor_of = nullptr;  // it is a Flow Key if this field was one

        static Item of(const ipfix::Field& field) {
            return {.spec = field.spec(), .from = &field, .successor_of = &field};
        }
    };

    /// At first it changes nothing.
    explicit Draft(const ipfix::Layout& layout)
        : original(layout), scope_count(layout.scope_count()) {
        std::ranges::transform(layout.fields(), std::back_inserter(items), Item::of);
    }

    Item* find(ipfix::ElementId element) {
        const auto found =
            std::ranges::find(items, element, [](Item& item) { return item.spec.element; });
        return found == items.end() ? nullptr : &*found;
    }

    /// Replaces the first field of the same element, or else goes to the end.
    void put(Item item) {
        written.push_back(item.spec.element);
        if (Item* known = find(item.spec.element)) {
            item.successor_of = known->successor_of;
            *known = std::move(item);
        } else {
            items.push_back(std::move(item));
        }
    }

    /// Removes the fields whose element is doomed, other than those of the scope.
    template <class Doomed>
    void remove(const Doomed& doomed) {
        const auto rest = std::ranges::remove_if(items.begin() + scope_count, items.end(), doomed,
                                                 [](Item& item) { return item.spec.element; });
        items.erase(rest.begin(), rest.end());
    }

    const ipfix::Layout& original;
    std::vector<Item> items;
    std::vector<ipfix::ElementId> written;  // by `put`
    u16 scope_count;
    bool keeps_template = true;  // or else all templates that end up alike become one
};

/// An element at the full size of its type.
inline ipfix::FieldSpec full_size(ipfix::ElementId element, ipfix::Type type) {
    return {.element = element, .length = ipfix::natural_length(type)};
}

}  // namespace weir::process
