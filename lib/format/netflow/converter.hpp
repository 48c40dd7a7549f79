#pragma once

#include "export/output_state.hpp"
#include "format/netflow/uptime.hpp"
#include "process/step.hpp"
#include "record/flow_times.hpp"
#include "record/rate_reader.hpp"
#include "record/section_view.hpp"

namespace weir::format::netflow {

/// The last stage of a NetFlow output. It gives records fields that the format can hold, and has
/// what both versions need: the rate of each flow, and a header time that reaches it.
class Converter : public process::Stage {
public:
    void push(const record::Batch& batch) final;

protected:
    Converter(const process::StageContext& context, exporting::OutputState& output)
        : context_(context), output_(output) {}

    virtual void convert_flows(const record::Batch& flows) = 0;
    virtual void convert_options(const record::Batch& options) = 0;

    /// How the flows of one layout tell their rates and times.
    struct Readers {
        explicit Readers(const ipfix::Layout& layout) : rates(layout), times(layout) {}

        record::RateReader rates;
        record::FlowTimes times;
    };

    /// Where the uptimes of the new records go, and what is there already.
    struct Uptimes {
        u8* first;
        std::size_t stride;
        WrittenUptimes written;
    };

    /// Sees to the uptimes, and calls `visit(envelope, begin, end)` for each stretch of flows that
    /// can share a datagram. The envelope has their rate and header time, so what the exporter says
    /// of rates is to be left out.
    template <class Visit>
    void for_each_stretch(const record::Batch& flows, const Readers& readers,
                          const Uptimes& uptimes, const Visit& visit) {
        has_read_times_ = false;
        const u32 present = output_.export_time();
        output_.counters.unknown_sampler += readers.rates.for_each_stretch(
            flows, flows.all(),
            [&](const record::Envelope& old, record::Rate rate, std::size_t at, std::size_t end) {
                HeaderClock& clock = clock_of(old, present);
                while (at < end) {
                    const std::size_t next = uptimes.written.hold_under(clock.chosen)
                                                 ? end
                                                 : write_uptimes(flows, readers, uptimes, clock,
                                                                 old.export_time, at, end);
                    visit(record::Envelope{.source = old.source,
                                           .arrival = old.arrival,
                                           .rate = rate,
                                           .export_time = clock.chosen,
                                           .template_id = old.template_id},
                          at, next);
                    at = next;
                }
            });
    }

    /// That of the latest header, and so most likely of the next.
    Millis latest_boot() const { return latest_boot_; }

    /// Up to a batch of records that lie back to back, and stay there until `flush`.
    void pass_on(const ipfix::Layout& layout, const record::Envelope& envelope, const u8* first,
                 std::size_t count);
    void flush();

    process::StageContext context_;
    exporting::OutputState& output_;

private:
    /// Each change of a source's header time ends a datagram, so the latest is kept for a second.
    struct HeaderClock {
        u32 present = 0;
        u32 chosen = 0;
    };

    HeaderClock& clock_of(const record::Envelope& envelope, u32 present) {
        HeaderClock& clock =
            clocks_.get(envelope.source->handle, [] { return std::make_unique<HeaderClock>(); });
        present = output_.settings.keep_export_time ? envelope.export_time : present;
        if (clock.present != present) {
            clock = {.present = present, .chosen = present};
        }
        return clock;
    }

    // Each returns the end of the flows that the clock's chosen time then reaches.
    std::size_t write_uptimes(const record::Batch& flows, const Readers& readers,
                              const Uptimes& uptimes, HeaderClock& clock, u32 export_time,
                              std::size_t begin, std::size_t end);
    std::size_t choose_header(HeaderClock& clock, u32 export_time, std::size_t begin,
                              std::size_t end);

    void clip_times(std::size_t index);

    Counter& untimed_ = context_.counters.counter(
        "untimed_records", "Flow records without a timestamp, sent with their export time instead");
    Counter& clipped_times_ =
        context_.counters.loss("clipped_times",
                               "Flow records sent with a later start time, because NetFlow cannot "
                               "express a flow of over 24 days");
    record::SectionView sections_{context_.layouts};
    SlotMap<HeaderClock> clocks_;  // by source
    Millis latest_boot_ = 0;
    bool has_read_times_ = false;  // of this batch, into these two
    record::PerRecord<Millis> starts_{};
    record::PerRecord<Millis> ends_{};
    record::BatchBuffer converted_;
};

std::unique_ptr<process::Stage> make_converter(const process::StageContext& context,
                                               exporting::OutputState& output);

}  // namespace weir::format::netflow
