#pragma once

#include <vector>

#include "process/aggregate/counters.hpp"
#include "process/aggregate/point_list.hpp"
#include "record/record_sorter.hpp"

namespace weir::process::aggregate {

/// Turns rows into records and passes them on. A record has the fields that its row has values
/// for, so one step can give records of several layouts.
class RowWriter {
public:
    RowWriter(const Plan& plan, const StageContext& context, Counters& counters);

    /// What a row does not hold itself.
    struct Circumstances {
        Millis start = 0;
        Millis end = 0;
        std::span<Point> points;
        u8 end_reason = 0;
        bool is_remainder = false;
    };

    void add(const u64* row, const Circumstances& circumstances);
    void flush();

private:
    void add_key(const KeyPlan& key, const u64* row);
    void add_value(const ValuePlan& value, const u64* row);
    void add_mean(const ValuePlan& value, const u64* row);
    void add_prefix_length(ipfix::ElementId address, std::optional<u8> length);
    void add_text(ipfix::ElementId element, const Text& text);

    const Plan& plan_;
    const StageContext& context_;
    Counters& counters_;
    std::vector<ipfix::ElementId> configured_;  // sorted
    record::RecordBuilder record_;
    record::RecordSorter sorter_;
    std::optional<PointList> point_list_;
    record::Envelope envelope_;
    u16 pending_ = 0;
};

}  // namespace weir::process::aggregate
