#pragma once

#include "export/message.hpp"

namespace weir::exporting {

/// How the IPFIX messages of a stream must be made, if each is to become a datagram of another
/// protocol. The defaults are those of IPFIX itself.
struct Dialect {
    u32 largest_domain = ~u32{0};  // one less than a power of two
    u8 set_alignment = 1;          // a power of two; sets of records are padded to it
    u8 set_growth = 0;             // the most that a set of an announcement gains on its way out
    bool numbers_messages = false;
    bool has_template_reports = true;  // options records that describe a template
    /// Otherwise there are no options records either. A domain then has one rate for good, which
    /// each message tells in its `Tally`.
    bool has_templates = true;

    bool has_few_domains() const { return largest_domain != ~u32{0}; }

    /// How far a message moves the sequence number of its domain.
    u32 sequence_step(const Tally& tally) const {
        const u32 records = tally.records + tally.options_records;
        return numbers_messages && records + tally.templates != 0 ? 1 : records;
    }
};

}  // namespace weir::exporting
