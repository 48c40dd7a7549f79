// What a query has beside the steps of a pipeline.
#pragma once

#include <algorithm>

#include "app/query/scope.hpp"
#include "process/aggregate/aggregate.hpp"
#include "record/batch_writer.hpp"
#include "record/flow_times.hpp"

namespace weir::app::query {

/// Passes the flows that were active within the scope, or with `by_start` those that began there.
class TimeGate final : public record::Consumer {
public:
    TimeGate(const Scope& scope, bool by_start, record::Consumer& next)
        : scope_(scope), by_start_(by_start), next_(next) {}

    void push(const record::Batch& batch) override {
        if (batch.layout->is_options()) {
            return;
        }
        record::PerRecord<Millis> starts;
        record::PerRecord<Millis> ends;
        times_
            .get(batch.layout->handle(),
                 [&] { return std::make_unique<record::FlowTimes>(*batch.layout); })
            .read(batch, batch.all(), starts.data(), ends.data());
        record::PerRecord<u16> chosen;
        std::size_t count = 0;
        for (u16 i = 0; i < batch.count; ++i) {
            // A flow that ends on a boundary does not touch what follows.
            const Millis last = by_start_ || ends[i] == starts[i] ? starts[i] : ends[i] - 1;
            chosen[count] = i;
            count += starts[i] < scope_.to && last >= scope_.from ? 1 : 0;
        }
        record::push_chosen(batch, {chosen.data(), count}, narrowed_, next_);
    }

private:
    const Scope& scope_;
    const bool by_start_;
    record::Consumer& next_;
    SlotMap<record::FlowTimes> times_;
    record::BatchBuffer narrowed_;
};

/// Tells the flows that can be summed in any order from those that need their earlier records.
class OrderGate final : public record::Consumer {
public:
    OrderGate(const process::aggregate::Spec& sums, record::Consumer& next)
        : sums_(sums), next_(next) {}

    void push(const record::Batch& batch) override {
        const bool needs_order = needs_order_.get(batch.layout->handle(), [&] {
            return std::make_unique<bool>(!batch.layout->is_options() &&
                                          process::follows_flows(sums_, *batch.layout));
        });
        if (needs_order ? passes_ordered : passes_unordered) {
            next_.push(batch);
        } else {
            has_deferred |= needs_order;
        }
    }

    bool passes_unordered = true;
    bool passes_ordered = true;
    bool has_deferred = false;

private:
    const process::aggregate::Spec& sums_;
    record::Consumer& next_;
    SlotMap<bool> needs_order_;
};

}  // namespace weir::app::query
