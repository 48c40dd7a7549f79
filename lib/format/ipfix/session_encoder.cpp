#include "format/ipfix/session_encoder.hpp"

#include <array>
#include <optional>
#include <utility>

#include "export/announcement.hpp"
#include "export/message_builder.hpp"
#include "export/template_map.hpp"
#include "format/batch_reader.hpp"
#include "format/domain_table.hpp"
#include "record/flow_times.hpp"

namespace weir::format {
namespace {

/// RFC 5655 section 8.1.2.
struct TimeWindow {
    Millis earliest = never;
    Millis latest = 0;
    u32 last_export_time = 0;
    u32 clock = 0;  // Weir's own, at the latest message

    void widen(const record::Batch& batch) {
        for (const record::Edge edge : {record::Edge::start, record::Edge::end}) {
            if (const auto column = batch.layout->is_options()
                                        ? std::nullopt
                                        : record::TimeColumn::bind_finest(edge, *batch.layout)) {
                record::PerRecord<u64> times;
                column->read_nanoseconds(batch, batch.all(), times.data());
                for (const u64 time : std::span(times).first(batch.count)) {
                    earliest = std::min(earliest, time == 0 ? never : time / 1'000'000);
                    latest = std::max(latest, (time + 999'999) / 1'000'000);
                }
            }
        }
    }
};

class SessionEncoder final : public Encoder {
public:
    explicit SessionEncoder(const Setup& setup)
        : registry_(setup.registry),
          dialect_(setup.traits.dialect),
          refresh_messages_(setup.traits.reliable ? 0 : setup.settings.template_refresh_messages),
          announcement_({.usual_message = setup.traits.usual_message,
                         .withdraws = setup.traits.reliable,
                         .template_copies = setup.settings.template_copies,
                         .dialect = dialect_}),
          domains_(setup.traits.reliable ? 16384 : 65536),
          reader_(setup.settings.is_archive ? std::make_unique<BatchReader>(setup.registry)
                                            : nullptr) {}

    void encode(const exporting::Message& message, Encoded& out) override {
        const exporting::Tally& tally = message.tally;
        const u32 step = dialect_.sequence_step(tally);
        ipfix::Header header = message.header();
        const u64 stream = exporting::stream_of(tally.sender, header.domain);
        Domain& domain = domains_[stream];
        // What was dropped on the way here stays visible as a gap. A new run begins at 0.
        const u32 gap =
            header.sequence -
            std::exchange(domain.expected, header.sequence + step).value_or(header.sequence);
        domain.sequence += header.sequence != 0 && static_cast<i32>(gap) > 0 ? gap : 0;
        // Spooled messages have lost their stream's refreshes.
        domain.unrefreshed =
            std::exchange(domain.refreshes, tally.refreshes.templates) == tally.refreshes.templates
                ? domain.unrefreshed + 1
                : 0;
        if (refresh_messages_ != 0 && domain.unrefreshed > 2 * u64{refresh_messages_}) {
            domain.unrefreshed = 0;
            domain.announcer = {};
        }
        if (!domain.announcer.is_current(message.before, tally.refreshes)) {
            header.sequence = domain.sequence;
            announcement_.write(domain.announcer, message.before, header, tally);
            add_own(announcement_.messages, out);
            domain.sequence = announcement_.next_sequence;
        }
        if (tally.has_records()) {
            append_bytes(out.octets, message.octets().first(ipfix::header_size));
            store32(&out.octets[out.octets.size() - ipfix::header_size + 8], domain.sequence);
            out.append_queued(message.octets().subspan(ipfix::header_size));
            out.pieces.push_back({.size = tally.octets,
                                  .domain = header.domain,
                                  .records = tally.records,
                                  .options_records = tally.options_records,
                                  .sender = tally.sender,
                                  .message = &message});
            domain.sequence += step;
        }
        domain.announcer.assume(message.latest());
        if (!domain.announcer.knows_any()) {
            domains_.end(stream);
        }
        if (reader_) {
            window_.last_export_time = std::max(window_.last_export_time, header.export_time);
            window_.clock = std::max(window_.clock, tally.time);
            reader_->open(message);
            reader_->for_each_batch([this](const record::Batch& batch) { window_.widen(batch); });
        }
    }

    void forget(const Piece& lost) override { domains_[lost.stream()].announcer = {}; }

    void restart() override {
        domains_.clear();
        window_ = {};
    }

    exporting::Sequences sequences() const override {
        exporting::Sequences sequences;
        for (const auto& [stream, domain] : domains_.all()) {
            sequences.by_stream.emplace_back(stream, domain.sequence);
        }
        return sequences;
    }

    void resume(const exporting::Sequences& sequences) override {
        for (const auto& [stream, sequence] : sequences.by_stream) {
            domains_[stream].sequence = sequence;
        }
    }

    /// The window goes under an id that no template of a stream has.
    void end_file(Encoded& out) override {
        if (window_.latest == 0) {
            return;
        }
        constexpr std::array<ipfix::FieldSpec, 3> fields{{{ie::sessionScope, 1},
                                                          {ie::minFlowStartMilliseconds, 8},
                                                          {ie::maxFlowEndMilliseconds, 8}}};
        const ipfix::Layout layout(fields, 1, registry_, {});
        std::vector<u8> record{0};
        append_uint(record, 8, window_.earliest);
        append_uint(record, 8, window_.latest);
        // An Export Time that was kept may be far ahead, and a reader would take this for support.
        exporting::Messages messages;
        exporting::MessageBuilder builder(
            messages,
            {.export_time = std::min(window_.last_export_time, window_.clock),
             .sequence = domains_[0].sequence},
            ipfix::largest_message);
        builder.add_template(exporting::TemplateMap::void_id, layout);
        builder.add_record(exporting::TemplateMap::void_id, layout, record);
        add_own(messages, out);
    }

private:
    struct Domain {
        exporting::Announcer announcer;
        u32 sequence = 0;
        u32 unrefreshed = 0;  // messages
        u8 refreshes = 0;
        std::optional<u32> expected;  // of the stream's next message
    };

    static void add_own(const exporting::Messages& messages, Encoded& out) {
        messages.for_each([&](Bytes message, const exporting::Tally& tally) {
            append_bytes(out.octets, message);
            out.pieces.push_back({.size = tally.octets,
                                  .domain = ipfix::Header::load(message.data()).domain,
                                  .options_records = tally.options_records,
                                  .announced_options = tally.options_records,
                                  .templates = tally.templates,
                                  .sender = tally.sender});
        });
    }

    const ipfix::Registry& registry_;
    exporting::Dialect dialect_;
    u32 refresh_messages_;
    exporting::AnnouncementWriter announcement_;
    DomainTable<Domain> domains_;
    std::unique_ptr<BatchReader> reader_;  // for an archive
    TimeWindow window_;
};

}  // namespace

std::unique_ptr<Encoder> make_session_ipfix_encoder(const Encoder::Setup& setup) {
    return std::make_unique<SessionEncoder>(setup);
}

}  // namespace weir::format
