#pragma once

#include <algorithm>
#include <deque>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "ipfix/element.hpp"

namespace weir::ipfix {

/// Whether a name is a letter, and then letters, digits or '_'.
bool is_identifier(std::string_view name);

/// The Information Elements that Weir knows: IANA's, their reverse forms (RFC 5103), and the
/// operator's.
class Registry : Pinned {
public:
    Registry();

    /// Its id and its name must be new.
    void add(Element element);

    const Element* find(ElementId id) const;
    const Element* find(std::string_view name) const;

    /// An unknown element counts as an octet array.
    Type type_of(ElementId id) const;
    /// An unknown element goes by "PEN/id".
    std::string name_of(ElementId id) const;
    std::vector<std::string_view> names() const;

    /// Whether it defines every element of the other, and alike.
    bool extends(const Registry& other) const {
        return std::ranges::all_of(other.elements_, [this](const Element& theirs) {
            const Element* const own = find(theirs.id);
            return own != nullptr && *own == theirs;
        });
    }

private:
    std::deque<Element> elements_;
    std::map<ElementId, const Element*> by_id_;
    std::map<std::string_view, const Element*> by_name_;
};

}  // namespace weir::ipfix
