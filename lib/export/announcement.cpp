#include "export/announcement.hpp"

#include <algorithm>

#include "export/message_builder.hpp"

namespace weir::exporting {
namespace {

struct IpfixPeer {
    MessageBuilder builder;
    bool withdraws;
    bool takes_only_new_templates;

    void withdraw(const TemplateDefinition& gone) {
        if (withdraws) {
            builder.add_withdrawal(gone.key, *gone.layout);
        }
    }
    void define(const TemplateDefinition& definition, bool is_new) {
        if (is_new || !takes_only_new_templates) {
            builder.add_template(definition.key, *definition.layout);
        }
    }
    void state(const StandingRecord& record) {
        if (!takes_only_new_templates) {
            builder.add_record(record.template_id, *record.layout, record.octets);
        }
    }
};

}  // namespace

void AnnouncementWriter::write(Announcer& announcer, const ContextPtr& context,
                               const ipfix::Header& header, const Tally& tally) {
    messages.clear();
    templates = options_records = 0;
    next_sequence = header.sequence;
    if (!rules_.dialect.has_templates) {
        announcer.announce(context, tally.refreshes, RecordPeer{[](const StandingRecord&) {}});
        return;
    }
    // No data may be older than its template (RFC 7011 section 8.2). But an Export Time that was
    // kept may be far ahead, and a reader would take this one for support.
    const MessageBuilder builder(messages,
                                 {.export_time = std::min(header.export_time, tally.time),
                                  .sequence = header.sequence,
                                  .domain = header.domain},
                                 rules_.usual_message, rules_.dialect.set_growth);
    for (u8 left = rules_.template_copies; left > 0; --left) {
        Announcer rehearsal = announcer;
        (left == 1 ? announcer : rehearsal)
            .announce(context, tally.refreshes,
                      IpfixPeer{.builder = builder,
                                .withdraws = rules_.withdraws && left == rules_.template_copies,
                                .takes_only_new_templates = left != 1});
    }
    u8* message = messages.octets.data();
    for (Tally& each : messages.tallies) {
        store32(message + 8, next_sequence);
        message += each.octets;
        next_sequence += rules_.dialect.sequence_step(each);
        templates += each.templates;
        options_records += each.options_records;
        each.time = tally.time;
        each.sender = tally.sender;
    }
}

}  // namespace weir::exporting
