#pragma once

#include "export/dialect.hpp"
#include "export/message.hpp"

namespace weir::exporting {

/// Writes what a peer lacks of a context as IPFIX. Templates travel apart from flows (RFC 7011
/// section 8.4), so that a loss of either is plain to see.
class AnnouncementWriter {
public:
    struct Rules {
        u16 usual_message = ipfix::largest_message;
        bool withdraws = true;
        u8 template_copies = 1;  // of a new template
        Dialect dialect;
    };

    explicit AnnouncementWriter(const Rules& rules) : rules_(rules) {}

    /// For the message with this header and tally, which needs `context`. Replaces `messages`.
    void write(Announcer& announcer, const ContextPtr& context, const ipfix::Header& header,
               const Tally& tally);

    Messages messages;
    u32 templates = 0;  // in those
    u32 options_records = 0;
    u32 next_sequence = 0;  // behind those

private:
    Rules rules_;
};

}  // namespace weir::exporting
