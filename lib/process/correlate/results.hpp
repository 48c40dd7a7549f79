#pragma once

#include <map>
#include <optional>
#include <vector>

#include "core/fill.hpp"
#include "process/common/flow_table.hpp"
#include "process/common/held_records.hpp"
#include "process/common/reshaper.hpp"
#include "process/correlate/encoding.hpp"
#include "process/correlate/spec.hpp"

namespace weir::process::correlate {

/// The words that tell what one point saw of a packet or flow.
struct Sighting {
    static constexpr std::size_t time = 0;
    static constexpr std::size_t rate = 1;
    static constexpr std::size_t first_counter = 2;
    static constexpr u64 no_counter = ~u64{0};

    static std::size_t size(const Spec& spec) { return first_counter + spec.counters.size(); }
};

/// The notes of a held record. For an egress record, its own sighting follows, and then its
/// partner's.
struct Notes {
    enum Word : u8 { fate, is_egress, series_high, series_low, sighting };
    enum Fate : u8 { paired = HeldRecords::first_own_fate };

    static std::size_t size(const Spec& spec) { return sighting + (2 * Sighting::size(spec)); }
};

/// Works out the values of the records that leave, in the order they came, and adds them.
class Results {
public:
    Results(const Spec& spec, const StageContext& context);

    void pass_on(const HeldRecords::Released& released);

private:
    struct Series {
        u64 time = 0;
        std::optional<i64> delay;
        double jitter = 0;
    };

    /// What the times of a record and of the one before it in its series give, in nanoseconds.
    struct Times {
        std::optional<i64> interarrival;
        std::optional<i64> delay;
        std::optional<i64> earlier_delay;  // only with a delay, and then there is a jitter too
        double jitter = 0;
    };

    using Shapes = std::map<u32, Reshaping>;  // by which values are there

    Series& series_of(const Digest& key, Millis now);
    Times measure_times(const u64* notes, Millis now);
    std::optional<Encoded> encode(const Value& value, const Times& times, const u64* notes) const;
    u32 evaluate(const u64* notes, Millis now, u16 index);
    void add_values(const record::Batch& batch, record::Selection selection, u32 present);

    const Spec& spec_;
    const StageContext& context_;
    Counter& paired_;
    Counter& unpaired_;
    Counter& withheld_;
    Counter& out_of_range_;
    Counter& evicted_;
    FlowTable<Series> series_;
    Fill fill_{context_.counters, "series",
               "Flow keys whose earlier correlation results are remembered, limited by 'max_keys'"};
    SlotMap<Shapes> shapes_;
    std::vector<record::PerRecord<u64>> encoded_;  // of each value and record
    Reshaper reshaper_;
    record::BatchBuffer narrowed_;
};

}  // namespace weir::process::correlate
