#pragma once

#include <array>
#include <map>
#include <optional>
#include <vector>

#include "core/fill.hpp"
#include "process/common/flow_table.hpp"
#include "process/common/held_records.hpp"
#include "process/common/reshaper.hpp"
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
    /// Wide enough for any 64-bit integer.
    using Number = long double;

    struct Series {
        u64 time = 0;
        std::optional<i64> delay;
        std::optional<double> jitter;
    };

    using Metrics = std::array<std::optional<Number>, static_cast<std::size_t>(Metric::difference)>;
    using Shapes = std::map<u32, Reshaping>;  // by which values are there

    Series& series_of(const Digest& key, Millis now);
    Metrics measure_times(const u64* notes, Millis now);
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
    Fill fill_{context_.counters, "series", "Keys whose earlier results are kept, of 'max_keys'"};
    SlotMap<Shapes> shapes_;
    std::vector<record::PerRecord<u64>> encoded_;  // of each value and record
    Reshaper reshaper_;
    record::BatchBuffer narrowed_;
};

}  // namespace weir::process::correlate
