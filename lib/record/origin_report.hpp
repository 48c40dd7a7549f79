// The options record that says whose records a domain holds (RFC 6183 section 7).
#pragma once

#include <optional>

#include "record/record_builder.hpp"
#include "record/source.hpp"

namespace weir::record {

void build_origin_report(RecordBuilder& report, const Origin& origin, u32 domain);

/// What a record says of `domain`, if it is such a report.
std::optional<Origin> read_origin_report(const ipfix::Layout& layout, const u8* record, u32 domain);

/// Whether reports of this layout hold nothing that `build_origin_report` would leave out.
bool is_plain_origin_report(const ipfix::Layout& layout);

/// The address in whichever of the two elements a record has and has filled in.
std::optional<net::Address> read_address(const ipfix::Layout& layout, const u8* record,
                                         ipfix::ElementId v4, ipfix::ElementId v6);

/// Makes an origin report tell this origin, as far as it has the fields.
void overwrite_origin(const ipfix::Layout& layout, u8* record, const Origin& origin);

}  // namespace weir::record
