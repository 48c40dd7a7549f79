#pragma once

#include <string>
#include <vector>

#include "ipfix/element.hpp"

namespace weir::record {

/// A basicList whose items are known beforehand: an AS path, or communities.
struct ListKind {
    ipfix::ElementId source;
    ipfix::ElementId destination;
    ipfix::ElementId item;
    u8 parts;  // of an item, as it is written
    u8 width;
    u8 semantic;

    /// The list without items.
    std::vector<u8> head() const;

    /// "64496", "64496:100", "64496:1:2", or for an extended community 16 hex digits.
    void append_text(std::string& out, Bytes value) const;
};

/// Null for any other element.
const ListKind* kind_of_list(ipfix::ElementId element);

}  // namespace weir::record
