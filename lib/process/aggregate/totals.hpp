#pragma once

#include <absl/container/inlined_vector.h>

#include <optional>
#include <vector>

#include "core/fill.hpp"
#include "process/aggregate/counters.hpp"
#include "process/aggregate/plan.hpp"
#include "process/common/flow_table.hpp"
#include "record/key_columns.hpp"
#include "record/time_column.hpp"

namespace weir::process::aggregate {

/// Turns the total counters in rows into what each flow has gained since its last record, so that
/// their sum is that of the flows' latest values (RFC 7015 section 5.4). A flow belongs to one
/// source, and so to one worker.
class Totals {
public:
    class Binding {
    public:
        Binding(const Plan& plan, const ipfix::Layout& layout);

    private:
        friend class Totals;

        struct Total {
            std::size_t value;
            u16 width;
        };

        std::vector<Total> totals_;
        record::KeyColumns identity_;
        std::optional<record::TimeColumn> start_;
        std::optional<record::TimeColumn> end_;
    };

    Totals(const Plan& plan, const Time& now, Counters& counters)
        : plan_(plan), now_(now), counters_(counters), flows_(plan.spec.lifetime) {}

    void reduce(const Binding& binding, const record::Batch& batch, record::Selection selection,
                Rows& rows);

private:
    struct Flow {
        Millis start = 0;
        Millis end = 0;
        absl::InlinedVector<u64, 2> latest;  // of each value
    };

    u64 most_flows() const;
    Flow& flow_of(const Digest& key);

    const Plan& plan_;
    const Time& now_;
    Counters& counters_;
    Digest seed_ = Digest::from_secret();
    FlowTable<Flow> flows_;
    Fill fill_{counters_.group, "followed_flows", "Flows whose total counters are remembered"};
};

}  // namespace weir::process::aggregate
