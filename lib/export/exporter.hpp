#pragma once

#include "core/slot_map.hpp"
#include "export/flush_schedule.hpp"
#include "export/rate_domains.hpp"
#include "export/record_rewriter.hpp"
#include "export/shared_output.hpp"
#include "export/stream.hpp"
#include "record/batch.hpp"

namespace weir::exporting {

/// What the outputs of one worker share.
struct Environment {
    const Time& now;
    ipfix::LayoutPool& layouts;
    FlushSchedule& flushes;
    record::DomainRegistry& domains;
    StatedRates& stated_rates;
    const record::Anonymizers& anonymizers;  // all that still exist
    const record::Anonymizer* anonymizer =
        nullptr;  // this output's own, if any step before it has one
    const std::atomic<bool>& is_standby = never_standby;

    static inline const std::atomic<bool> never_standby = false;
};

/// The Exporting Process of one output on one worker: batches in, messages out.
class Exporter final : public record::Consumer {
public:
    Exporter(const Settings& settings, Sink& sink, SharedOutput& shared,
             const Environment& environment, CounterGroup& counters);

    void push(const record::Batch& batch) override {
        count(batch);
        pack(batch);
    }

    // The halves of `push`, for an output whose stages come between them.
    void count(const record::Batch& batch) const {
        const OutputCounters& counters = output_.counters;
        (batch.layout->is_options() ? counters.options_records_in : counters.records_in) +=
            batch.count;
    }
    void pack(const record::Batch& batch);

    /// A stream may have left the cache by its next turn. Here the misses overlap.
    void prefetch_streams(const record::Batch& batch);

    /// Sends the part-filled message of a source, if there is one.
    void flush(Handle source);

    /// Refreshes the templates of the next few streams, for those that send no data.
    void refresh();

    /// Ends the stream of a source that is about to go.
    void retire(const record::Source& source);

    /// At the end: leaves the sequence numbers of its streams with the `SharedOutput`.
    void park_sequences();

    /// Other steps lead to it from now on. Its streams forget the options records of the old ones.
    void change_feed(const Settings& settings, const record::Anonymizer* anonymizer);

    /// After its last message. False if there is none left.
    bool free_a_stream() { return streams_.drop_last_slot(); }

    Stream& stream_for(const record::Source& source) { return domains_of(source).main; }
    OutputState& state() { return output_; }

private:
    struct Stretch {
        Stream& stream;
        u32 count;
    };

    RateDomains& domains_of(const record::Source& source);
    bool append_flows(RateDomains& domains, const record::Envelope& envelope,
                      const ipfix::Layout& layout, const u8* const* at, u32 count);
    void append_any(RateDomains& domains, Treatment& treatment, const record::Envelope& envelope,
                    const Stream::Records& records);
    void schedule_flush(Stream& stream);
    void append_by_rate(RateDomains& domains, Treatment& treatment,
                        const record::Envelope& envelope, const Stream::Records& records);
    /// The stream for the first of the records, and how many go there with it.
    Stretch choose(RateDomains& domains, const record::SamplingFields& fields,
                   const record::Envelope& envelope, const Stream::Records& records);
    Stream& prepare(RateDomains& domains, const record::SamplingFields& fields,
                    const record::Envelope& envelope, const Stream::Records& alike);
    void append(Stream& stream, Treatment& treatment, const record::Envelope& envelope,
                const Stream::Records& records);
    void copy(Stream& stream, const record::Envelope& envelope, const Stream::Records& records);

    OutputState output_;
    FlushSchedule& flushes_;
    RecordRewriter rewriter_{output_};
    SlotMap<RateDomains> streams_;
    std::size_t sweep_ = 0;
};

}  // namespace weir::exporting
