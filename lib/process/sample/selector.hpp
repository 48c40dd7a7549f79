#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/setting.hpp"
#include "process/select/filter.hpp"
#include "record/field_name.hpp"
#include "record/record_builder.hpp"
#include "record/sampling.hpp"

namespace weir::process::sample {

/// With the code points of flowSelectorAlgorithm.
enum class Method : u8 { count = 1, time = 2, n_of_n = 3, probability = 4, match = 5, hash = 6 };

/// Where one router's domain stands in the selection.
struct Progress {
    u64 position = 0;  // in the current period
    u64 taken = 0;     // of that
    u64 random = 0;
};

/// A `sample` step as configured.
class Selector {
public:
    /// Throws `ConfigError`.
    Selector(const Setting& setting, const ipfix::Registry& registry);

    Progress start(u32 domain) const;

    /// Whether the next record is selected. `value` is its hash, whether it matches, or the
    /// millisecond that it came.
    bool selects(Progress& progress, u64 value) const;

    /// Adds the algorithm and its parameters to a selector report (RFC 7014 section 9.1.1).
    void describe(record::RecordBuilder& report) const;
    std::string describe() const;

    Method method = Method::count;
    record::Rate rate;
    std::vector<record::FieldName> keys;
    std::optional<filter::Filter> filter;
    u64 seed = 0;
    Millis report_period = minute;

private:
    void parse_share(const Setting& setting);

    // Of every `period_` records, milliseconds or values, `size_` are taken, from `first_` on.
    u64 first_ = 0;
    u64 size_ = 1;
    u64 period_ = 1;
    double probability_ = 1;
    std::string filter_text_;
};

}  // namespace weir::process::sample
