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

    /// Calls `visit(envelope, begin, end)` for each stretch of flows that can share a datagram. The
    /// envelope has their rate and header time, and what exporters say of rates is to be left out.
    template <class Visit>
    void for_each_stretch(const record::Batch& flows, const record::RateReader& rates,
                          const record::FlowTimes& times, const Visit& visit) {
        untimed_ += times.read(flows, flows.all(), starts_.data(), ends_.data());
        output_.counters.unknown_sampler += rates.for_each_stretch(
            flows, flows.all(),
            [&](const record::Envelope& old, record::Rate rate, std::size_t at, std::size_t end) {
                record::Envelope envelope{.source = old.source,
                                          .arrival = old.arrival,
                                          .rate = rate,
                                          .template_id = old.template_id};
                while (at < end) {
                    const auto [header_time, next] = choose_header(old, at, end);
                    envelope.export_time = header_time;
                    visit(envelope, at, next);
                    at = next;
                }
            });
    }

    /// Writes the first and last uptime of a stretch's flows, side by side, `stride` octets apart.
    void write_uptimes(const record::Envelope& envelope, std::size_t begin, std::size_t end, u8* at,
                       std::size_t stride) const {
        const u32 offset = uptime_offset(envelope.export_time);
        for (std::size_t i = begin; i < end; ++i, at += stride) {
            store64(at, (starts_[i] + offset) << 32 | static_cast<u32>(ends_[i] + offset));
        }
    }

    /// Up to a batch of records that lie back to back, and stay there until `flush`.
    void pass_on(const ipfix::Layout& layout, const record::Envelope& envelope, const u8* first,
                 std::size_t count);
    void flush();

    process::StageContext context_;
    exporting::OutputState& output_;

private:
    struct Header {
        u32 time;
        std::size_t end;  // of the flows that it is for
    };

    /// Each change of a source's header time ends a datagram, so the latest is kept for a second.
    struct HeaderClock {
        u32 present = 0;
        u32 chosen = 0;
    };

    Header choose_header(const record::Envelope& envelope, std::size_t begin, std::size_t end);
    void clip_times(std::size_t index);

    Counter& untimed_ = context_.counters.counter(
        "untimed_records", "Flow records without a time, which got that of their export");
    Counter& clipped_times_ = context_.counters.loss(
        "clipped_times", "Flow records that lasted longer than uptimes reach, and so start later");
    record::SectionView sections_{context_.layouts};
    SlotMap<HeaderClock> clocks_;  // by source
    record::PerRecord<Millis> starts_{};
    record::PerRecord<Millis> ends_{};
    record::BatchBuffer converted_;
};

std::unique_ptr<process::Stage> make_converter(const process::StageContext& context,
                                               exporting::OutputState& output);

}  // namespace weir::format::netflow
