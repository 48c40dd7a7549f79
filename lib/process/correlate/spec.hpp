#pragma once

#include <optional>
#include <string>
#include <vector>

#include "process/common/waiting.hpp"
#include "process/select/filter.hpp"

namespace weir::process::correlate {

enum class Metric : u8 { delay, delay_variation, jitter, interarrival, difference, ratio };

struct Value {
    Metric metric = Metric::delay;
    std::size_t counter = 0;  // of the spec's, for a difference or a ratio
    ipfix::ElementId element;
    ipfix::Type type = ipfix::Type::signed64;
    u64 unit = 1;  // of a time, in nanoseconds
};

/// A `correlate` step as configured.
struct Spec {
    static constexpr std::size_t most_values = 16;

    /// Throws `ConfigError`.
    Spec(const Setting& setting, const ipfix::Registry& registry);

    std::string describe() const { return description; }

    Waiting waiting;
    std::optional<filter::Filter> ingress;
    std::optional<filter::Filter> egress;
    std::vector<Value> values;
    std::vector<record::FieldName> counters;
    std::vector<record::FieldName> series;
    Millis lifetime = 10 * minute;
    bool passes_all = true;
    std::string description;
};

}  // namespace weir::process::correlate
