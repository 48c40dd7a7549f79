#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/setting.hpp"
#include "net/prefix_map.hpp"
#include "process/common/bins.hpp"
#include "record/field_name.hpp"

namespace weir::process::aggregate {

struct Key {
    std::string text;
    record::FieldName field;
    std::optional<u8> v4_prefix;
    std::optional<u8> v6_prefix;
    std::optional<Bins> bins;
    bool is_group = false;  // then the field is only where it leaves
};

enum class Function : u8 { sum, min, max, flags, first, mean, distinct };

/// For the flow counts of RFC 7015 section 7.2: the intervals in which a flow counts.
enum class FlowCount : u8 { none, conservative, present, initiated, completed };

struct Value {
    std::string text;
    record::FieldName field;
    Function function = Function::first;
    FlowCount flow_count = FlowCount::none;
    bool takes_latest_total = false;
    std::optional<bool> only_v4;  // for a distinct count of one IP version
    ipfix::ElementId output;
    ipfix::Type output_type = ipfix::Type::octet_array;
};

/// With the code points of valueDistributionMethod.
enum class Distribution : u8 { start = 1, end, mid, uniform, proportional };

/// What ends an aggregate.
enum class Composition : u8 { intervals, timeouts, none };

/// An `aggregate` step as configured.
struct Spec {
    static constexpr std::size_t most_point_fields = 4;

    std::vector<Key> keys;
    std::vector<Value> values;
    Composition composition = Composition::intervals;
    Millis interval = minute;
    Millis idle = 15 * second;
    Millis active = 30 * minute;
    Millis lifetime = 35 * minute;  // of what is known of a flow's total counters
    Millis grace = 90 * second;
    Millis persist = 0;  // how often open intervals are saved; 0 for never
    Distribution distribution = Distribution::start;
    bool scale = true;  // by the sampling rate
    bool takes_missing_for_zero = false;
    Millis counts_from = 0;   // a record that began earlier only tells what its flow had by then
    bool by_arrival = false;  // instead of by the flows' own times

    std::size_t top = 0;      // 0 for all
    std::size_t top_by = 0;   // a value
    bool is_ranking = false;  // the top leave strictly in their order, and without the remainder

    record::FieldName exporter;
    net::PrefixMap group_of;
    std::vector<std::string> groups;

    std::vector<record::FieldName> point_fields;  // none, or the exporter, the domain and others
    std::size_t max_points = 32;

    // On each worker, over all of its open intervals.
    u64 max_keys = 16'000'000;
    u64 max_memory = u64{2} << 30;
    u64 max_intervals = 2048;
    u64 max_exporter_intervals = 1024;  // of those far from the clock
    u64 most_parts = 1024;              // intervals that one flow is divided among

    Digest meaning;  // of the settings that decide what a row holds

    /// Throws `ConfigError`.
    static Spec parse(const Setting& setting, const ipfix::Registry& registry);
    std::string describe() const;
};

}  // namespace weir::process::aggregate
