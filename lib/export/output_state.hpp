#pragma once

#include "export/announcement.hpp"
#include "export/loss_ledger.hpp"
#include "export/output_counters.hpp"
#include "export/shared_output.hpp"
#include "export/sink.hpp"
#include "export/stated_rates.hpp"
#include "export/treatment.hpp"
#include "record/anonymization.hpp"
#include "record/domain_registry.hpp"
#include "record/record_builder.hpp"

namespace weir::exporting {

/// What the streams of one output on one worker share.
struct OutputState {
    Settings settings;
    Sink& sink;
    Sink::Traits traits;
    const Time& now;
    ipfix::LayoutPool& layouts;
    const record::Anonymizers& anonymizers;
    const record::Anonymizer* anonymizer;
    u32 feed_version = 0;  // rises when a reload changes what leads here
    u64 rate_changes = 0;  // rises when a domain gets a rate, or its collector is told one
    const std::atomic<bool>& is_standby;
    SharedOutput& shared;
    record::DomainRegistry& domains;
    StatedRates& stated_rates;
    LossLedger& losses = shared.losses;
    OutputCounters counters;
    SlotMap<Treatment> treatments{};
    record::RecordBuilder report{};           // for building Weir's own options records
    record::RecordBuilder template_report{};  // apart, as sending `report` can call for them
    record::LayoutCache report_layouts{layouts};
    AnnouncementWriter announcement{{.usual_message = traits.usual_message,
                                     .withdraws = traits.reliable,
                                     .template_copies = settings.template_copies,
                                     .dialect = traits.dialect}};
    Counter* shared_domains =
        !traits.dialect.has_few_domains()
            ? nullptr
            : &counters.group.loss("shared_engines",
                                   "Times that two observation domains had to share one NetFlow v5 "
                                   "engine type and id");

    Treatment& treatment(const ipfix::Layout& layout) {
        return treatments.get(layout.handle(), [&] {
            return std::make_unique<Treatment>(layout, settings, layouts);
        });
    }

    Millis shown(Millis time) const {
        return anonymizer == nullptr || time == 0 ? time : anonymizer->time(time);
    }
    u32 export_time() const { return static_cast<u32>(shown(now.wall) / second); }
    u32 shown_domain(u32 domain) const {
        return anonymizer == nullptr ? domain : anonymizer->domain(domain);
    }

    /// The largest record, or template, that fits a message.
    u32 largest_record() const {
        return traits.largest_message - ipfix::header_size - ipfix::set_header_size;
    }

    /// For a record that fits no message, or whose template does not.
    void drop_oversize(const ipfix::Layout& layout, const u8* record) {
        LossLedger::Totals lost;
        lost.add(layout, record);
        losses.enter(lost, now.wall);
        ++counters.oversize_records;
    }
};

}  // namespace weir::exporting
