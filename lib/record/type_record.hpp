// Information Element Type Options Records (RFC 5610).
#pragma once

#include <map>
#include <optional>
#include <string_view>

#include "ipfix/layout.hpp"

namespace weir::record {

/// The elements that one domain's type records have described.
using LearnedTypes = std::map<ipfix::ElementId, ipfix::Element>;

struct TypeVerdict {
    ipfix::ElementId id;
    bool is_ignored = false;  // as it is invalid, one too many, or in conflict with another
    bool is_list = false;
    std::optional<std::string_view> refused_name;
};

bool is_type_record(const ipfix::Layout& layout);

TypeVerdict learn_type(LearnedTypes& types, const ipfix::Layout& layout, const u8* record,
                       const ipfix::Registry& registry);

}  // namespace weir::record
