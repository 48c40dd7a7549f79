// What an options record is to a reader of flows, and what makes it replace an earlier one.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "ipfix/layout.hpp"

namespace weir::record {

/// All but events stand until they are replaced, and can be sent again.
enum class OptionsRole : u8 {
    event,      // a difference or an occurrence, which a repeat would count twice
    detail,     // such as an interface's name
    essential,  // flows are read wrongly without it, as without a rate
    origin,     // it tells whose records a domain has, and nothing else
};

OptionsRole role_of(const ipfix::Layout& layout);

/// Tells the standing records of one domain apart.
struct OptionsKey {
    std::string identity;  // what the record is about
    std::string content;   // what it says of that, less any counters

    void read(const ipfix::Layout& layout, u16 template_id, const u8* record);
};

/// A standing record as it can be sent again, which is with its delta counters at 0.
void copy_for_repeat(const ipfix::Layout& layout, Bytes record, std::vector<u8>& copy);

/// The template that a record is about.
std::optional<u64> subject_of(const ipfix::Layout& layout, const u8* record);

/// The id of the Common Properties that a record defines or withdraws (RFC 5473).
std::optional<u64> common_properties_of(const ipfix::Layout& layout, const u8* record);

/// RFC 5473 section 5: a record with nothing but the id.
bool withdraws_common_properties(const ipfix::Layout& layout);

}  // namespace weir::record
